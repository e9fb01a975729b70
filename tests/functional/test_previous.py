"""`previous` and `warm_start`: picks that stay."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import drawing, normal, planted
from sklearn.base import clone

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.functional import select


def two_batches(d=300):
    X = torch.tensor(normal(800, 8) @ normal(8, d, 1) + 2 * normal(800, d, 2))
    return X[:400], X[400:]


def changed(new, old):
    return 1 - np.isin(new, old).mean()


@pytest.mark.parametrize(("k", "d"), [(8, 300), (32, 300), (60, 300), (150, 700)])
@pytest.mark.parametrize("has_y", [False, True])
def test_few_picks_change_between_two_batches(k, d, has_y):
    def picks(X, **options):
        y = X[:, :40].reshape(400, 4, 10).sum(2) if has_y else None
        return select(X, k, y, **options).indices

    first, second = two_batches(d)
    previous = picks(first)
    assert changed(picks(second, previous=previous), previous) <= 0.15
    assert has_y or changed(picks(second), previous) > 0.25


def test_a_margin_of_zero_and_entries_that_are_no_columns_change_nothing():
    first, second = two_batches()
    expected = select(second, 20)
    for options in (
        {"previous": select(first, 20).indices, "margin": 0},
        {"previous": torch.tensor([-1, 300, 10**9])},
        {"previous": torch.zeros(0, dtype=torch.int32)},
    ):
        torch.testing.assert_close(select(second, 20, **options), expected)


def test_the_margin_is_the_share_that_another_column_must_add():
    """For one pick the gains are known: they are the shares that each column alone explains."""
    X = torch.tensor(normal(500, 1) + normal(500, 12, 1) * np.linspace(0.3, 1.2, 12))
    options = {"alpha": 0, "beta": 1e-3}
    best = select(X, 1, **options)
    weak = torch.tensor([11])
    gain = select(X, 1, previous=weak, margin=100, **options).shares.mean()
    needed = best.shares.mean() / gain - 1
    assert needed > 0.2
    assert select(X, 1, previous=weak, margin=1.05 * needed, **options).indices == weak
    assert select(X, 1, previous=weak, margin=0.95 * needed, **options).indices == best.indices


@pytest.mark.parametrize("margin", [0.5, 1e9])
@pytest.mark.parametrize("fate", ["noise", "constant", "copy"])
def test_a_pick_that_has_become_useless_goes(fate, margin):
    X = torch.tensor(planted(300, 80, informative=30, gap=5)[0])
    previous = select(X, 9).indices.sort().values
    gone = previous[-1]
    noise = torch.tensor(drawing(7).normal(size=300))
    X[:, gone] = {"noise": noise, "constant": 3, "copy": 1 - 2 * X[:, previous[0]]}[fate]
    picks = select(X, 9, previous=previous, margin=margin).indices
    assert set(previous.tolist()) - set(picks.tolist()) == {gone.item()}
    assert picks.max() < 30


@pytest.mark.parametrize("supervised", [False, True])
def test_a_warm_start_is_the_function_with_the_last_picks(supervised):
    first, second = two_batches()
    y = [X[:, :30].sum(1) if supervised else None for X in (first, second)]
    selector = MKAUFS(20, gamma=1e12, dtype="float64", supervised=supervised, warm_start=True)
    previous = selector.fit(first, y[0]).selected_
    assert previous.tolist() == select(first, 20, y[0]).indices.tolist()
    expected = select(second, 20, y[1], previous=torch.tensor(previous)).indices
    assert selector.fit(second, y[1]).selected_.tolist() == expected.tolist()
    assert clone(selector).fit(second, y[1]).selected_.tolist() != expected.tolist()


@pytest.mark.parametrize(
    "options", [{"feature_groups": np.arange(300) // 2}, {"feature_costs": 1 + np.arange(300) % 2}]
)
def test_a_warm_start_with_groups_costs_and_exclusions(options):
    first, second = two_batches()
    selector = KAUFS(20, warm_start=True, **options)
    previous = selector.fit(first).selected_
    picks = selector.set_params(exclude=[previous[0]]).fit(second).selected_
    assert previous[0] not in picks
    assert (
        changed(picks, previous) <= 0.25 < changed(clone(selector).fit(second).selected_, previous)
    )


def test_a_warm_start_needs_the_same_columns_and_the_default_alignment(X):
    frame = pd.DataFrame(X).add_prefix("g")
    selector = MKAUFS(3, warm_start=True).fit(frame)
    for other in (X[:, :30], frame.iloc[:, ::-1]):
        with pytest.raises(ValueError, match="needs the columns of the last fit"):
            selector.fit(other)
    with pytest.raises(ValueError, match="does not support warm_start"):
        MKAUFS(3, warm_start=True, alignment="normalized").fit(X)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"previous": [1, 2]}, "tensor of shape"),
        ({"previous": torch.ones(3, dtype=torch.bool)}, "indices of columns"),
        ({"previous": torch.ones(2)}, "indices of columns"),
        ({"margin": -0.1}, "at least 0"),
        ({"margin": float("nan")}, "at least 0"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        select(torch.ones(5, 3), 1, **options)


@pytest.mark.parametrize("k", [64, 140])
def test_without_a_margin_the_later_picks_are_fresh_ones_too(k):
    X, _ = two_batches()
    expected = select(X, k).indices
    assert torch.equal(select(X, k, previous=torch.arange(k), margin=0).indices, expected)
    assert torch.equal(select(X, k, previous=torch.full((k,), -1)).indices, expected)


def test_noise_goes_from_the_picks_beyond_the_stages_too():
    X = normal(500, 400)
    X[:, :200] += normal(500, 8, 1) @ normal(8, 200, 2)
    # About one column of noise in a hundred would look informative by luck. These cannot.
    X[:, 200:] -= X[:, :200] @ np.linalg.lstsq(X[:, :200], X[:, 200:], rcond=None)[0]
    assert select(torch.tensor(X), 160, previous=torch.arange(200, 360)).indices.max() < 200
