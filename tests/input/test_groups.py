import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from helpers import normal, planted

from torchkaufs import KAUFS, MKAUFS, FeatureSelector, alignment_curve, stability, sweep
from torchkaufs.evaluation import compare

GROUPS = np.array([f"s{j % 10}" for j in range(40)])
"""The six markers of the fixture X each share a group with three columns of noise."""


@pytest.mark.parametrize("cls", [KAUFS, MKAUFS])
@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array, torch.tensor])
def test_groups_are_selected_whole(X, cls, wrap):
    fit = cls(6, feature_groups=GROUPS).fit(wrap(X))
    assert set(fit.selected_groups_) == {f"s{j}" for j in range(6)}
    assert GROUPS[fit.selected_].tolist() == np.repeat(fit.selected_groups_, 4).tolist()
    assert (fit.scores_[fit.selected_] == np.sort(fit.scores_)[::-1][:24]).all()
    assert fit.reconstruct(fit.transform(X)).shape == X.shape
    assert not hasattr(fit.set_params(feature_groups=None).fit(X), "selected_groups_")


def test_groups_of_one_are_no_groups(X):
    fit = MKAUFS(0.25, feature_groups=range(100, 140)).fit(X)
    assert (fit.selected_groups_ - 100).tolist() == MKAUFS(10).fit(X).selected_.tolist()


@pytest.mark.parametrize("shared", [0, 0.5])
def test_a_large_group_does_not_win_by_size(shared):
    X = planted(200, 20, gap=5)[0]
    large = normal(200, 300, 1) + shared * normal(200, 1, 2)
    fit = MKAUFS(3, feature_groups=[*range(20), *[99] * 300]).fit(np.hstack([X, large]))
    assert set(fit.selected_groups_) <= set(range(6))


def test_the_next_group_adds_to_all_columns_of_the_last(rng):
    a, b = rng.integers(4, size=300), rng.integers(2, size=300)
    one_hot = np.hstack([np.eye(4)[a], np.eye(4)[a][:, ::-1], np.eye(2)[b]])
    X = one_hot + 0.1 * normal(300, 10)
    fit = MKAUFS(2, feature_groups=list("aaaaAAAAbb")).fit(X)
    assert sorted(label.lower() for label in fit.selected_groups_) == ["a", "b"]


def test_a_copy_in_another_group_does_not_stand_for_a_pick(X):
    X[:, 39] = X[:, 0]
    fit = MKAUFS(5, feature_groups=np.r_[range(39), 1], keep=[1]).fit(X)
    assert set(fit.selected_) == {1, 2, 3, 4, 5, 39}


def test_keep_and_exclude_take_whole_groups(X):
    frame = pd.DataFrame(X).add_prefix("f")
    fit = MKAUFS(4, feature_groups=GROUPS, keep=["f19", "s8"], exclude=[10, "s1"]).fit(frame)
    assert set(fit.selected_groups_[:2]) == {"s8", "s9"}
    assert set(fit.selected_groups_[2:]) <= {"s2", "s3", "s4", "s5"}
    assert len(fit.selected_) == 16


def test_saving_and_the_layer(X, tmp_path):
    fit = MKAUFS(3, feature_groups=pd.Series(GROUPS, dtype="category")).fit(X)
    fit.save(tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_text())["groups"] == list(fit.selected_groups_)
    reduced = FeatureSelector.load(tmp_path / "s.json")(torch.tensor(X))
    assert np.array_equal(reduced, X[:, np.isin(GROUPS, fit.selected_groups_)])


def test_through_the_studies(X):
    selector = MKAUFS(3, feature_groups=GROUPS)
    fits = sweep(selector, X, {"n_features_to_select": [1, 2]})
    assert [len(fit.selected_) for fit in fits] == [4, 8]
    share = stability(selector, X, n_resamples=3)
    assert np.array_equal(share, np.tile(share[:10], 4))
    assert (np.diff(alignment_curve(selector, X), prepend=0) > 0).tolist() == [True] * 3
    assert [row["k"] for row in compare([selector], X, verbose=False).rows] == [12, 12, 40]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"feature_groups": GROUPS[1:]}, "each of the 40 columns"),
        ({"feature_groups": [*GROUPS[:-1], None]}, "no label for column 39"),
        ({"n_features_to_select": 11}, r"from 1 to 10 \(n_groups=10\)"),
        ({"keep": range(4)}, "keep holds 4 groups"),
        ({"keep": [0], "exclude": [10]}, "both keep and exclude, which take whole groups"),
    ],
)
def test_impossible_groups_are_refused(X, options, cause):
    with pytest.raises(ValueError, match=cause):
        MKAUFS(3, feature_groups=GROUPS).set_params(**options).fit(X)


def test_a_group_competes_by_all_its_columns_together(rng):
    """Each of the twelve explains 2% of y, the single column 8%, and the 200 nothing."""
    X = normal(2000, 213)
    y = 0.02**0.5 * X[:, :12].sum(axis=1) + 0.08**0.5 * X[:, 12] + 0.8 * rng.normal(size=2000)
    groups = ["twelve"] * 12 + ["one"] + ["noise"] * 200
    fit = MKAUFS(2, supervised=True, feature_groups=groups).fit(X, y)
    assert fit.selected_groups_.tolist() == ["twelve", "one"]


def test_copies_within_a_group_count_once(rng):
    X = normal(2000, 10)
    y = 0.4 * X[:, 0] + 0.6 * X[:, 1] + rng.normal(size=2000)
    X = np.hstack([X, X[:, [0]] + 0.05 * normal(2000, 30, 1)])
    fit = MKAUFS(2, supervised=True, feature_groups=[*range(10), *[0] * 30]).fit(X, y)
    assert fit.selected_groups_.tolist() == [1, 0]


@pytest.mark.parametrize("size", [300, 700])
def test_a_group_too_large_for_a_pool_keeps_its_place(size):
    X = normal(400, size + 20)
    signal = normal(400, 3, 1)
    X[:, :size] += signal[:, :1]
    X[:, size : size + 2] += 2 * signal[:, 1:]
    groups = [99] * size + [j // 2 for j in range(2, 21)] + [0]
    y = signal @ [3, 1, 1]
    fit = MKAUFS(4, supervised=True, feature_groups=groups).fit(X, y)
    assert fit.selected_groups_[:2].tolist() == [99, 1]


@pytest.mark.parametrize("size", [1, 2])
def test_a_group_that_repeats_another_waits(size):
    z = normal(1000, 6)
    y = z @ [3, 3, 1, 1, 0.5, 0.5] + 0.3 * normal(1000, 1, 1)[:, 0]
    X = np.hstack([z, -z[:, 1::-1], normal(1000, 20, 2)])
    fit = MKAUFS(6 // size, supervised=True, feature_groups=np.arange(28) // size).fit(X, y)
    assert set(fit.selected_) == set(range(6))


def test_copies_do_not_drown_the_other_columns_of_their_group():
    z = normal(1000, 12)
    y = z[:, :3] @ [2, 1, 0.7] + normal(1000, 1, 1)[:, 0]
    X = np.hstack([z[:, :11], z[:, [11] * 60]])
    fit = MKAUFS(2, supervised=True, feature_groups=[*range(11), *[0] * 60]).fit(X, y)
    assert fit.selected_groups_.tolist() == [0, 1]


@pytest.mark.parametrize("size", [100, 300])
def test_groups_that_crowd_the_pool_do_not_repeat_each_other(size):
    z = normal(1000, 4)
    y = z @ [3, 2, 1.5, 1] + 0.5 * normal(1000, 1, 1)[:, 0]
    X = z.repeat(3 * size, axis=1) + normal(1000, 12 * size, 2)
    fit = MKAUFS(4, supervised=True, feature_groups=np.arange(12 * size) // size).fit(X, y)
    assert set(fit.selected_groups_ // 3) == {0, 1, 2, 3}
