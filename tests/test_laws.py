"""Laws of the default method. Each holds for every way to fit and for every kind of y.

A new option joins `WAYS` or `KINDS`, and is then held to all of them. The arithmetic is in float64
wherever a law allows it, so that rounding cannot decide between two columns.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import torch
from helpers import drawing, normal
from numpy.testing import assert_allclose
from torch.utils.data import DataLoader

from torchkaufs import MKAUFS
from torchkaufs._input.containers import loaders
from torchkaufs.functional import select

K = 12
D = 30
MARKERS = {0, 1, 2}
"""They mark three clusters, which no y shares."""
EXPLAINING = {20, 21}
"""y depends on these."""


class Case(NamedTuple):
    X: np.ndarray
    y: Any
    kind: str
    weights: np.ndarray | None = None

    def rows(self, indices):
        y = None if self.y is None else self.y[indices]
        return Case(self.X[indices], y, self.kind)


def one_hot(codes):
    return np.where(
        np.isnan(codes)[:, None], np.nan, codes[:, None] == np.unique(codes[codes >= 0])
    )


def survival(signal, rng):
    death = rng.exponential(np.exp(-signal))
    lost = rng.exponential(2, len(signal))
    return np.column_stack([death < lost, np.minimum(death, lost)])


def embedding(a, b, rng):
    return np.tanh(np.c_[a, b] @ rng.normal(size=(2, 20))) + 0.5 * rng.normal(size=(len(a), 20))


def classes(a, b):
    return (a > 0) + 2.0 * (b > 0.5)


KINDS = {
    "none": lambda a, b, rng: None,
    "classes": lambda a, b, rng: classes(a, b),
    "few labels": lambda a, b, rng: np.where(np.arange(len(a)) % 3, np.nan, classes(a, b)),
    "number": lambda a, b, rng: a + b + 0.5 * rng.normal(size=len(a)),
    "embedding": embedding,
    "survival": lambda a, b, rng: survival(a + b, rng),
    "both": lambda a, b, rng: np.column_stack([a > 0, b + 0.5 * rng.normal(size=len(a))]),
}
CLASSES = ("classes", "few labels")
ONLY_FOR_ESTIMATORS = ("survival", "both")


@cache
def case_of(kind, n, seed=0):
    """Clusters, noise, counts with many zeros, and heavy tails; all exact in float32."""
    rng = drawing(seed)
    X = rng.normal(size=(n, D))
    X[:, :3] += 6 * np.eye(3)[np.arange(n) % 3]
    X[:, 8:13] = rng.poisson(0.4, (n, 5))
    X[:, 13:16] = rng.lognormal(0, 1.8, (n, 3))
    X = np.round(X * 64) / 64
    return Case(X, KINDS[kind](X[:, 20], X[:, 21], rng), kind)


def as_tensors(case):
    y = one_hot(case.y) if case.kind in CLASSES else case.y
    y, weights = (None if part is None else torch.tensor(part) for part in (y, case.weights))
    return torch.tensor(case.X), y, weights


def function(case, k):
    X, y, weights = as_tensors(case)
    return select(X, k, y, sample_weight=weights)[:2]


def traced_function(case, k):
    """Under `vmap`, as under `torch.compile` and on a GPU, rows that go are kept as padding."""
    X, y, weights = as_tensors(case)
    result = torch.vmap(lambda X: select(X, k, y, sample_weight=weights))(X[None])
    return result.indices[0], result.scores[0]


def estimator(wrap, **options):
    def fit(case, k):
        y = case.y
        if case.kind == "both":
            y = {"class": y[:, 0] == 1, "number": y[:, 1]}
        supervised = {"none": False, "survival": "survival"}.get(case.kind, True)
        supervised = "classes" if case.kind in CLASSES else supervised
        dtype = "float64" if case.X.dtype == np.float64 else "float32"
        selector = MKAUFS(k, gamma=1e12, supervised=supervised, dtype=dtype, nan_policy="omit")
        selector.set_params(**options).fit(wrap(case.X), y, case.weights)
        return selector.selected_, selector.scores_

    return fit


WAYS = {
    "function": function,
    "traced": traced_function,
    "dense": estimator(np.asarray),
    "sparse": estimator(scipy.sparse.csr_array),
    "streamed": estimator(lambda X: DataLoader(torch.tensor(X).split(50), batch_size=None)),
}
everywhere = pytest.mark.parametrize(
    ("way", "kind"),
    [
        (way, kind)
        for way in WAYS
        for kind in KINDS
        if way not in ("function", "traced") or kind not in ONLY_FOR_ESTIMATORS
    ],
)


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(loaders, "_CHUNK_ENTRIES", 100 * D)


@cache
def expected(kind, n):
    """Every way is compared with the dense estimator, so all must also agree with each other."""
    return WAYS["dense"](case_of(kind, n), K)


def assert_same(result, other, tolerance=1e-5):
    assert result[0].tolist() == other[0].tolist()
    assert_allclose(result[1], other[1], atol=tolerance)


def with_weightless_rows(case, count):
    """The rows of `case` in their order, among `count` of weight 0 that would change everything."""
    n = len(case.X)
    is_used = np.isin(np.arange(n + count), drawing(1).choice(n + count, n, replace=False))
    padded = case.rows(drawing(2).integers(n, size=n + count))
    padded.X[:] = 1e4 * normal(n + count, 1, 3) + normal(n + count, D, 4)
    padded.X[is_used] = case.X
    if case.kind in CLASSES:
        padded.y[::7] = 9  # a class that only they have
    if case.y is not None:
        padded.y[is_used] = case.y
    return padded._replace(weights=is_used.astype(float))


@everywhere
def test_a_weight_of_zero_is_a_row_left_out(way, kind):
    assert_same(WAYS[way](with_weightless_rows(case_of(kind, 200), 150), K), expected(kind, 200))


@pytest.mark.parametrize("kind", ["none", "classes"])
@pytest.mark.parametrize("way", ["traced", "streamed"])
@pytest.mark.parametrize(
    ("n", "count"), [(9, 55), (19, 300), (45, 30), (98, 40), (256, 1), (257, 900), (1100, 3100)]
)
def test_padding_crosses_no_size_at_which_the_method_changes(way, kind, n, count):
    assert_same(WAYS[way](with_weightless_rows(case_of(kind, n), count), K), expected(kind, n))


@everywhere
def test_whole_weights_are_repeated_rows(way, kind):
    case = case_of(kind, 200)
    counts = drawing(1).integers(1, 5, 200)
    further = drawing(2).permutation(np.arange(200).repeat(counts - 1))
    repeated = WAYS[way](case.rows(np.r_[range(200), further]), K)
    assert_same(repeated, WAYS["dense"](case._replace(weights=1e-60 * counts), K))
    assert not np.allclose(repeated[1], expected(kind, 200)[1], atol=1e-3)


@everywhere
def test_units_and_offsets_do_not_matter(way, kind):
    X, y, _, _ = case_of(kind, 300)
    rng = drawing(1)
    units = rng.choice([-1, 1], D) * 10 ** rng.uniform(-20, 20, D)
    offsets = rng.choice([0, 999, -1e4, 1e9], D)
    if kind in ("number", "embedding"):
        y = 1.7e9 + 500 * y
    if kind in ONLY_FOR_ESTIMATORS:
        y = y * [1, 365]
    assert_same(WAYS[way](Case((X + offsets) * units, y, kind), K), expected(kind, 300), 1e-3)


@everywhere
@pytest.mark.parametrize("dtype", [np.float32, np.int64])
def test_dtypes_do_not_matter(way, kind, dtype):
    """These fits are in float32, so only clear picks are compared, and the scores roughly."""
    case = case_of(kind, 300)
    offset = 2**23 if dtype == np.float32 else 10**12
    picks, scores = WAYS[way](case._replace(X=(case.X * 64 + offset).astype(dtype)), K)
    expected_picks, expected_scores = expected(kind, 300)
    assert set(picks[:5].tolist()) == set(expected_picks[:5])
    assert_allclose(np.sort(scores), np.sort(expected_scores), atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "container", ["pandas", "polars", "tensor", "sparse tensor", "by columns", "memory map"]
)
def test_containers_do_not_matter(container, kind, tmp_path):
    case = case_of(kind, 300)
    np.save(tmp_path / "x.npy", case.X)
    wrap = {
        "pandas": pd.DataFrame,
        "polars": pl.DataFrame,
        "tensor": torch.tensor,
        "sparse tensor": lambda X: torch.tensor(X).to_sparse(),
        "by columns": np.asfortranarray,
        "memory map": lambda X: np.load(tmp_path / "x.npy", "r"),
    }[container]
    assert_same(estimator(wrap)(case, K), expected(kind, 300))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.parametrize("n_classes", [4, 24])
def test_the_names_of_classes_do_not_matter(way, kind, n_classes):
    case = case_of(kind, 300)
    codes = case.y + 4 * drawing(1).integers(n_classes // 4, size=300)
    renamed = np.append(drawing(2).permutation(n_classes), np.nan)[
        np.nan_to_num(codes, nan=-1).astype(int)
    ]
    assert_same(WAYS[way](case._replace(y=renamed), K), WAYS["dense"](case._replace(y=codes), K))


@everywhere
@pytest.mark.parametrize("n", [600, 9000])
def test_planted_columns_are_found_above_the_size_of_the_sample_as_below(way, kind, n):
    picks = set(WAYS[way](case_of(kind, n), 5)[0].tolist())
    assert picks >= (MARKERS if kind == "none" else EXPLAINING)


def awkward(name, n):
    """Inputs on which the function and the estimator could take different ways."""
    case = case_of("classes" if "classes" in name else "none", n)
    X = case.X.copy()
    rng = drawing(5)
    if "tails" in name:
        X[:, 3:8] = rng.standard_t(2, (n, 5))
        X[:, 22:] = rng.poisson(rng.lognormal(-2, 2, (n, 8)))
    if "gaps" in name:
        X[rng.random(X.shape) < 0.1] = np.nan
    case = case._replace(X=X)
    if "repeats" in name:
        case = case.rows(rng.integers(n // 2, size=n))
    if "replicates" in name:
        case = case.rows(np.arange(n) // 3)
        case.X[:] += 0.02 * rng.normal(size=X.shape)
    return case._replace(weights=rng.lognormal(0, 1, n) if "weights" in name else None)


@pytest.mark.parametrize("way", ["function", "traced", "sparse", "streamed"])
@pytest.mark.parametrize("n", [150, 5000])
@pytest.mark.parametrize(
    "name", ["tails", "repeats, weights", "replicates", "classes, tails, gaps, repeats, weights"]
)
def test_the_function_and_the_estimator_are_one_method(way, name, n):
    assert_same(WAYS[way](awkward(name, n), K), WAYS["dense"](awkward(name, n), K), 1e-4)


@pytest.mark.parametrize("way", ["function", "traced", "sparse"])
def test_they_agree_on_the_picks_beyond_the_stages_too(way):
    X = normal(300, 12) @ normal(12, 400, 1) + normal(300, 400, 2)
    case = Case(X, None, "none")
    assert_same(WAYS[way](case, 200), WAYS["dense"](case, 200))


@pytest.mark.parametrize("kind", ["none", "classes", "number"])
@pytest.mark.parametrize("n", [200, 5000])
def test_earlier_picks_obey_the_laws_and_are_a_warm_start(kind, n):
    before = case_of(kind, 200, seed=1)
    case = case_of(kind, n)
    supervised = {"none": False, "classes": "classes", "number": True}[kind]
    selector = MKAUFS(K, gamma=1e12, supervised=supervised, dtype="float64", warm_start=True)
    previous = torch.tensor(selector.fit(before.X, before.y).selected_)
    selector.fit(case.X, case.y)
    assert set(selector.selected_) != set(expected(kind, n)[0])

    in_other_units = case._replace(X=case.X * 10 ** drawing(1).uniform(-9, 9, D))
    for changed in (in_other_units, with_weightless_rows(case, 150)):
        X, y, weights = as_tensors(changed)
        result = select(X, K, y, sample_weight=weights, previous=previous)
        assert_same(result, (selector.selected_, selector.scores_), 1e-4)


CATEGORICAL = [8, 9, 21, 22]
STORAGE = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "streamed": lambda X: DataLoader(torch.tensor(X).split(50), batch_size=None),
}
with_categories = pytest.mark.parametrize(
    ("storage", "kind"), [(storage, kind) for storage in STORAGE for kind in KINDS]
)


def categorical_case(kind, n):
    """Counts with rare values, twelve levels that y depends on, and noise with gaps as a level."""
    case = case_of(kind, n)
    X = case.X.copy()
    bins = np.digitize(X[:, 21], np.linspace(-1.25, 1.25, 11))
    X[:, 21] = drawing(3).permutation(12)[bins]
    X[:, 22] = np.where(X[:, 22] > 1, np.nan, np.round(X[:, 23] ** 2 * 99) % 5)
    return case._replace(X=X)


def categorical_fit(case, storage="dense", k=K):
    return estimator(STORAGE[storage], categorical_features=CATEGORICAL)(case, k)


@with_categories
def test_categories_obey_the_laws_of_weights(storage, kind):
    case = categorical_case(kind, 200)
    assert_same(categorical_fit(with_weightless_rows(case, 150), storage), categorical_fit(case))

    counts = drawing(1).integers(1, 5, 200)
    further = drawing(2).permutation(np.arange(200).repeat(counts - 1))
    repeated = categorical_fit(case.rows(np.r_[range(200), further]), storage)
    assert_same(repeated, categorical_fit(case._replace(weights=1e-60 * counts)))


@with_categories
def test_the_names_of_levels_and_their_order_do_not_matter(storage, kind):
    case = categorical_case(kind, 200)
    X = case.X.copy()
    names = np.array([-9999, 1e9, 0.5, 999, 0, 7, -1, 3, 1e-9, 2, 40, 6, 5])
    X[:, CATEGORICAL] = names[np.nan_to_num(X[:, CATEGORICAL], nan=12).astype(int)]
    assert_same(categorical_fit(case._replace(X=X), storage), categorical_fit(case))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "none"])
@pytest.mark.parametrize(("storage", "n"), [("dense", 600), ("streamed", 9000)])
def test_a_categorical_column_is_found_above_the_size_of_the_sample_as_below(storage, kind, n):
    assert set(categorical_fit(categorical_case(kind, n), storage, 5)[0]) >= EXPLAINING
