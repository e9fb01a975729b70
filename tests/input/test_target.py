"""`supervised=True`. The classes of y are faint in X, beside clusters that are unrelated."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import torch
from helpers import drawing, normal, planted
from numpy.testing import assert_allclose
from scipy.stats import zscore
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

from torchkaufs import KAUFS, MKAUFS, alignment_curve, stability, sweep
from torchkaufs._core.labels import label_of
from torchkaufs._input.known.target import Target
from torchkaufs._input.sampling import Draw
from torchkaufs._projected.labels import balanced
from torchkaufs._projected.target import target_factor

N, WANTED = 300, {37, 38, 39}
Y = drawing(5).permutation(N) % 3
X = planted(N, 40, informative=18)[0]
X[:, 37:] += 2.5 * np.eye(3)[Y]
NAMES = np.array(["b", "c", "a"])[Y]
SOME = np.arange(N) < 60


def picks(X=X, y=Y, k=3, **options):
    return set(MKAUFS(k, supervised=True, random_state=0, **options).fit(X, y).selected_)


def test_y_is_ignored_unless_asked_for():
    fit = MKAUFS(3).fit(X, Y)
    assert fit.selected_.tolist() == MKAUFS(3).fit(X).selected_.tolist()
    assert not WANTED & set(fit.selected_)
    assert not hasattr(fit, "target_kind_")


CLASSES = {
    "integers": Y,
    "spaced integers": 10 * Y + 5,
    "float codes": Y + 1.0,
    "text": NAMES,
    "list": NAMES.tolist(),
    "mixed objects": [[7, "x", 2.5][c] for c in Y],
    "tensor": torch.tensor(Y),
    "list of tensors": list(torch.tensor(Y)),
    "column": Y[:, None],
    "category": pd.Series(Y / 7, dtype="category"),
    "polars": pl.Series(NAMES),
    "frame": pd.DataFrame({"y": NAMES}),
}


@pytest.mark.parametrize("y", CLASSES.values(), ids=CLASSES)
def test_classes_of_any_type_give_one_fit(y):
    fit = MKAUFS(3, supervised=True).fit(X, y)
    assert (set(fit.selected_), fit.target_kind_) == (WANTED, "classes")
    assert_allclose(fit.scores_, MKAUFS(3, supervised=True).fit(X, Y).scores_, atol=1e-4)


UNKNOWN = {
    "NaN": np.where(SOME, 10.0 * Y, np.nan),
    "None": np.where(SOME, NAMES, None),
    "NA": pd.Series(Y, dtype="Int64").where(SOME),
    "null": pl.Series(np.where(SOME, NAMES, None).tolist()),
    "masked": np.ma.array(Y, mask=~SOME),
}


@pytest.mark.parametrize("y", UNKNOWN.values(), ids=UNKNOWN)
def test_a_few_labels_guide_the_selection(y):
    fit = MKAUFS(6, supervised=True).fit(X, y)
    assert fit.target_kind_ == "classes"
    assert len(set(fit.selected_) & WANTED) >= 2
    assert_allclose(fit.mean_, X.mean(0))


@pytest.mark.parametrize(
    ("y", "kind"),
    [
        (Y + 0.5, "numbers"),
        (10.0 * Y, "numbers"),
        (Y.astype(float)[:, None], "numbers"),
        (np.arange(N) ** 2, "numbers"),
        (np.arange(N).astype("datetime64[D]"), "numbers"),
        ((Y + 0.5).astype(str), "classes"),
        (Y > 0, "classes"),
        ({"a": NAMES, "b": X[:, 0]}, "both"),
    ],
)
def test_the_type_settles_the_kind(y, kind):
    assert Target.of(y).kind == kind


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_a_number_in_any_unit_and_with_a_wild_value(scale):
    y = X[:, 20] + X[:, 21] - X[:, 22]
    y[4] = 1e9
    assert picks(y=y * scale) == {20, 21, 22}


def test_several_columns_each_with_its_own_missing():
    noisy = X + 0.4 * normal(*X.shape, 2)
    y = noisy[:, 20:23] * [1, 1000, 0.001]
    y[normal(N, 3, 1) > 0.5] = np.nan
    assert picks(y=y) == picks(y=y.tolist()) == {20, 21, 22}
    assert picks(y=pd.DataFrame({"c": NAMES == "a", "z": noisy[:, 25]}), k=2) == {25, 39}


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_embeddings(dtype):
    embeddings = torch.tensor(X[:, 20:24] @ normal(4, 200, 1), requires_grad=True).relu().to(dtype)
    before = embeddings.clone()
    assert picks(y=embeddings, k=4) == {20, 21, 22, 23}
    assert torch.equal(embeddings, before)


def test_more_classes_than_directions():
    y = np.arange(600) % 150
    data = normal(600, 30)
    data[:, :4] += 6 * normal(150, 4, 1)[y]
    assert set(MKAUFS(4, supervised="classes").fit(data, y).selected_) == {0, 1, 2, 3}


def test_classes_that_no_column_shows_alone():
    data, signs = normal(1500, 30), np.sign(normal(1500, 2, 1))
    data[:, :6] = 0.5 * data[:, :6] + np.tile(signs, 3) * 2
    assert {j % 2 for j in picks(data, signs.prod(1) > 0, 2) if j < 6} == {0, 1}


def test_the_kernel_of_classes_is_the_documented_one():
    y = np.repeat([0, 1, 2], [30, 10, 4])
    label = label_of(torch.eye(3).double()[y], torch.ones(len(y)))
    shares = balanced([label], torch.full((44,), 1 / 44, dtype=torch.float64), 1.0)
    weights = (0.4 + 0.6 / np.array([30, 10, 5]) * 44 / (2 + 4 / 5))[y]  # the smallest counts as 5
    assert_allclose(shares, weights / 44)
    expected = (np.eye(3)[y] - np.average(np.eye(3)[y], 0, weights)) * weights[:, None] ** 0.5
    T = target_factor(label.values, shares, None)
    assert_allclose(T.T @ T, expected @ expected.T / np.square(expected).sum(), atol=1e-9)


def test_minus_one_is_a_class_with_a_warning():
    with pytest.warns(UserWarning, match="holds -1.*NaN or None"):
        picks(y=np.where(SOME, Y, -1))
    assert picks(y=np.where(Y == 0, 1, -1), k=1) == {37}


def test_a_series_is_matched_by_label():
    frame = pd.DataFrame(X, index=[f"s{i}" for i in range(N)])
    assert picks(frame, pd.Series(Y, frame.index).sort_values()) == WANTED


def test_a_sample_keeps_labelled_rows_and_rare_classes():
    codes = np.repeat([-1, 0, 1], [3010, 30, 3])
    assert set(Draw(0, 100, strata=codes.take).rows(3043).places) >= set(range(3010, 3043))
    assert set(Draw(0, 100, strata=codes.clip(min=0).take).rows(3043).places) >= {3040, 3041, 3042}
    halves = [
        set(Draw(s, None, 0.5, strata=codes.take).rows(3043).places) - set(range(3010))
        for s in (0, 1)
    ]
    assert halves[0] != halves[1]


class Once(IterableDataset):
    def __init__(self, X, y):
        self.pairs = zip(X, y, strict=True)

    def __iter__(self):
        return self.pairs


PAIRS = TensorDataset(torch.tensor(X), torch.tensor(Y))
SOURCES = {
    "dataset": lambda: (PAIRS, None),
    "shuffled loader": lambda: (DataLoader(PAIRS, 32, shuffle=True), None),
    "text labels": lambda: (DataLoader(list(zip(X, NAMES.tolist(), strict=True)), 32), None),
    "lists": lambda: (DataLoader(list(zip(X, np.eye(3)[Y].tolist(), strict=True)), 3), None),
    "dicts": lambda: (DataLoader([{"x": x, "label": y} for x, y in PAIRS], 32), None),
    "one pass": lambda: (Once(X, np.where(np.arange(N) % 9, NAMES, None)), None),
    "y beside a loader": lambda: (DataLoader(X, 32, shuffle=True), Y),
    "sparse": lambda: (scipy.sparse.csr_array(X), scipy.sparse.csr_array(np.eye(3)[Y])),
}


@pytest.mark.parametrize("max_samples", [None, 150])
@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_loaders_and_sparse_data(source, max_samples):
    assert picks(*source(), max_samples=max_samples) == WANTED


def test_a_rare_class_survives_a_long_stream(monkeypatch):
    monkeypatch.setattr("torchkaufs._input.containers.loaders._CHUNK_ENTRIES", 2000)
    data, y = normal(4000, 10), np.isin(np.arange(4000), [5, 900, 2100, 3999])
    data[y, 7] += 8
    loader = DataLoader(TensorDataset(torch.tensor(data), torch.tensor(y)), 100)
    assert picks(loader, None, 1, max_samples=60) == picks(data, y, 1, max_samples=60) == {7}


def test_with_gaps_outlying_rows_groups_and_other_kernels():
    dirty = np.where(normal(N, 40, 1) > 1.5, np.nan, X + 10)
    dirty[[3, 100]] *= 1000
    with pytest.warns(UserWarning, match="row 3, row 100"):
        assert picks(dirty, nan_policy="omit") == WANTED
    assert picks(feature_groups=np.arange(40) % 20) == {17, 18, 19} | WANTED
    assert set(KAUFS(3, kernel="linear", supervised=True).fit(X, Y).selected_[:2]) < WANTED


def test_a_confounder_that_goes_with_y_is_ignored():
    batch = np.where(normal(N, 1)[:, 0] > 0.5, np.arange(N) % 3, Y)
    data = X.copy()
    data[:, 30:33] += 12 * np.eye(3)[batch]
    selector = MKAUFS(3, supervised=True)
    assert set(selector.fit(data, Y, confounders=batch).selected_) == WANTED
    with pytest.raises(ValueError, match="confounders explain y"):
        selector.fit(data, Y, confounders=NAMES)


def test_the_studies_and_a_pipeline_pass_y_on():
    selector = MKAUFS(3, supervised=True)
    assert set(next(sweep(selector, X, {"alpha": [2]}, Y)).selected_) == WANTED
    assert stability(selector, X, Y, n_resamples=3, random_state=0)[37:].min() == 1
    assert alignment_curve(selector, X, Y)[-1] > 0.3
    assert cross_val_score(make_pipeline(selector, LogisticRegression()), X, Y, cv=2).min() > 0.8


def test_repeated_rows_keep_their_labels():
    data = (normal(2000, 6) > 0).astype(float)
    y = zscore(data[:, 4]) + 2 * normal(2000, 1, 1)[:, 0] > 0
    assert picks(data, y, 1) == {4}


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (None, {}, "requires y to be passed"),
        (["a"] * N, {}, "only one class"),
        (np.full(N, 0.3), {}, "y is constant"),
        (np.full(N, np.nan), {}, "no known value"),
        ([None] * N, {}, "no known value"),
        (Y[:-1], {}, "y has 299 rows, but X has 300"),
        (Y[:-1], {"max_samples": 50}, "y has 299 rows, but X has 300"),
        (np.where(SOME, Y, np.inf), {}, "infinite at row 60"),
        (np.arange(N).astype(str), {}, "different class for every row"),
        ({"a": Y, "b": Y[:5]}, {}, "'b' of y has 5 rows"),
        ("label", {}, "one entry, or one row"),
        (Y, {"alignment": "normalized"}, "does not support supervised=True"),
    ],
)
def test_bad_targets(y, options, message):
    with pytest.raises(ValueError, match=message):
        picks(y=y, **options)


def test_a_loader_without_labels_says_so():
    for data in (TensorDataset(torch.tensor(X)), DataLoader(X, 32)):
        with pytest.raises(ValueError, match=r"\(x, y\) pairs"):
            picks(data, None)
