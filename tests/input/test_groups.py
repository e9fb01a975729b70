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
