"""`functional.select`: what it finds, and that it is a pure function of tensors."""

import numpy as np
import pytest
import torch
from helpers import moons, normal, planted
from numpy.testing import assert_allclose
from scipy.stats import zscore
from sklearn.datasets import load_digits
from torch.nn.functional import one_hot

from torchkaufs._core.draws import random_matrix, random_rows
from torchkaufs._core.features import DenseFeatures
from torchkaufs._core.repeats import distinct_rows
from torchkaufs._projected.components import principal_components, signal_of, tempered
from torchkaufs._projected.metrics import learned, whitened
from torchkaufs._projected.scaling import squashed, standardize
from torchkaufs.functional import select
from torchkaufs.solvers import kernel_weights

MARKERS = set(range(6))


def picks(X, k=6, *args, **options):
    return set(select(torch.as_tensor(X).float(), k, *args, **options).indices.tolist())


@pytest.fixture
def P():
    return planted(150, 100, gap=6)[0]


def scaled(X):
    """Z and the weights of its columns; and the shares and the count of the rows."""
    shares = torch.full((len(X),), 1 / len(X), dtype=torch.float64)
    rows = distinct_rows(DenseFeatures(torch.tensor(X)), [], shares)
    return *standardize(squashed(rows, shares.dtype, shares.device), shares), shares, rows.n_rows


def test_the_shares_and_eta_close_the_loop():
    X = torch.tensor(load_digits().data[:400])
    first = select(X, 8)
    assert ((first.shares > 0.05) & (first.shares < 1)).all()
    eta = kernel_weights(first.shares, 1e-3)
    assert eta.argmax() == first.shares.argmax()
    for kernel, eta in enumerate(torch.eye(3)):
        own = select(X, 9, eta=eta)  # a pick scores 2 less the share of the earlier ones
        last = 2 - own.scores[own.indices[-1]]
        assert 0.85 * own.shares[kernel] < last < own.shares[kernel]


def test_the_features_are_the_naive_ones(rng):
    X = np.exp(0.4 * normal(90, 7))
    Z, weights, _, _ = scaled(X)
    expected = zscore(np.tanh(zscore(X) / 2))
    assert_allclose(Z.dense(), expected / 90**0.5, atol=1e-9)
    assert_allclose(weights, np.abs(expected).mean(0) ** 4)


@pytest.mark.parametrize("value", [np.nan, np.inf, -9999, 1e20, -3.4e38])
def test_missing_values_and_sentinels_in_a_marker(P, value):
    P[:21, 1] = value
    P[::7, 50:60] = value
    assert picks(P) == MARKERS


def test_rows_in_other_units(P):
    P[[3, 77, 140]] *= 1000
    assert picks(P) == MARKERS


def test_units_and_offsets_do_not_matter(P, rng):
    assert picks((P + 100) * 10.0 ** rng.integers(-25, 25, 100)) == MARKERS


def test_copies_and_then_constants_come_last(P):
    X = np.column_stack([P[:, :8], 3 - 2 * P[:, 0], np.ones(150), np.full(150, np.nan)])
    result = select(torch.tensor(X), 11)
    assert result.indices[8:].tolist() == [8, 9, 10]
    assert not result.scores[8:].any()
    assert picks(np.hstack([P, np.tile(P[:, 50:51], 40)])) == MARKERS


@pytest.mark.parametrize("noise", [0, 0.05])
def test_repeated_rows_do_not_spoil_the_graph(noise, rng):
    X = np.repeat(planted(100, 100, gap=6)[0], 6, 0)
    assert picks(rng.permutation(X + rng.normal(0, noise, X.shape))) == MARKERS


def test_rare_columns_are_not_loud(P, rng):
    rare = (rng.random((150, 300)) < 0.02) * rng.exponential(size=(150, 300))
    assert picks(np.hstack([P, rare])) == MARKERS


def test_the_learned_metric_sees_through_noise():
    assert sum(picks(moons(20, seed), 2) == {0, 1} for seed in range(5)) >= 4


@pytest.mark.parametrize("shape", [(2, 1), (2, 5), (3, 3), (19, 4), (21, 300), (300, 2), (500, 3)])
@pytest.mark.parametrize("fill", ["noise", "zeros", "nan", "bits"])
@pytest.mark.parametrize("has_y", [False, True])
def test_any_matrix_gives_distinct_picks_and_finite_scores(shape, fill, has_y):
    X = torch.tensor(normal(*shape)).float()
    X = {"noise": X, "zeros": 0 * X, "nan": X * torch.nan, "bits": X > 0}[fill]
    result = select(X, shape[1], X[:, 0].float() if has_y else None)
    assert sorted(result.indices.tolist()) == list(range(shape[1]))
    assert result.scores.isfinite().all()
    assert result.shares.isfinite().all()


def test_many_rows_are_sampled_with_their_rare_class():
    X, y = normal(30_000, 12), (np.arange(30_000) < 6).astype(int)
    X[:6, 7] += 7
    assert picks(X, 1, one_hot(torch.tensor(y)).float()) == {7}


def test_a_row_of_weight_zero_is_left_out(P):
    other = 50 * planted(300, 100, gap=9)[0][:, ::-1]
    assert picks(np.vstack([other, P]), sample_weight=(torch.arange(450) >= 300).float()) == MARKERS


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.int16])
def test_narrow_input_is_computed_in_float32(P, dtype):
    X = torch.tensor(10 * P).to(dtype)
    torch.testing.assert_close(select(X, 9), select(X.float(), 9))


def test_it_is_pure(P):
    X = torch.tensor(P).float().requires_grad_()
    before, state = X.detach().clone(), torch.get_rng_state()
    result = select(X, 9, X[:, 20] * 2)
    with torch.autocast("cpu"):
        assert all(map(torch.equal, select(X, 9, X[:, 20] * 2), result))
    assert not any(part.requires_grad for part in result)
    assert torch.equal(X, before)
    assert torch.equal(torch.get_rng_state(), state)


def test_the_constant_draws_look_random():
    values = random_matrix(4000, 48, torch.ones(1)).numpy()
    assert_allclose(np.cov(values.T), np.eye(48), atol=0.08)
    rows = random_rows(torch.ones(6000, dtype=bool), 900).numpy()
    assert min(np.bincount(rows % 6).min(), np.bincount(rows // 1000).min()) > 110


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((np.ones((5, 3)), 1), {}, "dense, real tensor"),
        ((torch.ones(5), 1), {}, "matrix"),
        ((torch.ones(5, 3), 4), {}, "from 1 to the 3"),
        ((torch.ones(5, 3), 1, torch.arange(5)), {}, "one_hot"),
        ((torch.ones(5, 3), 1, torch.ones(4)), {}, "one row for each"),
        ((torch.ones(5, 3), 1), {"eta": torch.ones(2)}, "3 kernel weights"),
        ((torch.ones(5, 3), 1), {"sample_weight": torch.ones(2)}, "sample_weight"),
    ],
)
def test_bad_arguments_are_named(arguments, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        select(*arguments, **options)


def test_near_copies_do_not_crowd_out_a_weaker_factor():
    """Each factor has more near-copies than a pool has places."""
    factors = np.repeat(np.arange(3), [140, 130, 90])
    X = normal(400, 3)[:, factors] + np.array([0.2, 0.3, 0.4])[factors] * normal(400, 360, 1)
    assert set(factors[list(picks(X, 3))]) == {0, 1, 2}


def test_sparse_words_are_not_left_to_a_few_common_ones():
    weights = torch.tensor([1.0] * 3 + [1e-4] * 300)
    assert_allclose(tempered(weights), weights.sqrt())
    assert_allclose(tempered(even := torch.linspace(0.3, 0.6, 300)), even)


def test_the_whitened_metric_gives_each_component_the_same_variance():
    components = principal_components(*scaled(normal(200, 3) * [9, 3, 2] @ normal(3, 90, 1)))
    n = torch.tensor(200)
    points = whitened(components, signal_of(components, n), n, 3)
    assert_allclose(points.T @ points / 200, np.eye(3), atol=1e-9)


def test_the_learned_metric_turns_noise_down():
    Z, weights, shares, n_rows = scaled(moons(20, 0))
    components = principal_components(Z, weights, shares, n_rows)
    signal = signal_of(components, n_rows.value)
    points = learned(Z, weights, shares, components, signal, torch.arange(600), shares > 0)
    totals = points[:, -22:].square().sum(0)
    assert totals.sort().values[-2:].sum() > 0.5  # equal weights would give 0.09
