"""Tables of any library, masked and chunked arrays, and arguments that carry an index."""

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from helpers import drawing, planted
from numpy.testing import assert_allclose

from torchkaufs import KAUFS, MKAUFS
from torchkaufs._core import memory
from torchkaufs._input import sampling
from torchkaufs.baselines import LaplacianScore
from torchkaufs.evaluation import compare

X, Y = planted(gap=5)
MARKERS = set(range(6))
FRAME = pd.DataFrame(X, [f"s{i}" for i in range(120)]).add_prefix("g")


class Hub:
    """What is used of a Hugging Face `Dataset`."""

    def __init__(self, frame):
        self.table, self.num_rows, self.format = arrow(frame), len(frame), {"columns": None}

    def with_format(self, kind, columns):
        return {"arrow": self.table}[kind]


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


LIBRARIES = {
    "pandas": pd.DataFrame,
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "Arrow": arrow,
    "Hugging Face": Hub,
}
every_library = pytest.mark.parametrize("wrap", LIBRARIES.values(), ids=LIBRARIES)


@every_library
def test_names_work_in_every_table(wrap):
    frame = FRAME.assign(note="text", day=pd.Timestamp("2020-01-01"))
    fit = MKAUFS(7, keep=["g9"], exclude=["note", "day"]).fit(wrap(frame))
    assert fit.get_feature_names_out().tolist() == [f"g{j}" for j in [*range(6), 9]]
    assert np.array_equal(fit.transform(wrap(frame)), X[:, [*range(6), 9]])
    with pytest.raises(ValueError, match=r"feature names.*another order"):
        fit.transform(wrap(frame.iloc[:, ::-1]))
    with pytest.raises(ValueError, match=r"Unseen: 'h'. Missing: 'g1'"):
        fit.transform(wrap(frame.rename(columns={"g1": "h"})))
    for column in ("note", "day"):
        with pytest.raises(ValueError, match=f"'{column}' is not numeric"):
            MKAUFS(2).fit(wrap(FRAME.assign(**{column: frame[column]})))


@every_library
def test_nulls_are_gaps_and_booleans_are_numbers(wrap):
    flags = pd.array([None, *(X[1:, 7] > 0)], "boolean")
    frame = FRAME.assign(g7=flags, g8=pd.array([*Y[:-1], None], "Int64"))
    fit = MKAUFS(6, nan_policy="omit").fit(wrap(frame))
    assert_allclose(fit.mean_, frame.astype(float).mean())


@every_library
def test_compare_takes_every_table(wrap, short_training):
    options = {"network": True, "controls": False, "n_runs": 1, "verbose": False}
    assert compare([KAUFS(6)], wrap(FRAME), Y, **options).rows[0]["test_accuracy"] > 0.9


@pytest.mark.parametrize("wrap", [pl.from_pandas, arrow])
def test_reconstruct_returns_the_callers_kind_of_table(wrap):
    fit, reduced = MKAUFS(6).fit(FRAME), FRAME.iloc[:, :6]
    rebuilt = fit.reconstruct(wrap(reduced))
    assert type(rebuilt) is type(wrap(reduced))
    assert_allclose(rebuilt.to_pandas(), fit.reconstruct(reduced))
    with pytest.raises(ValueError, match="needs the columns"):
        fit.reconstruct(wrap(reduced.iloc[:, ::-1]))


def test_repeated_names_are_still_positions():
    assert set(MKAUFS(6).fit(FRAME.set_axis(["a"] * 40, axis=1)).selected_) == MARKERS


@pytest.mark.parametrize("fill", [np.nan, 0.0, 1.0])
def test_a_sparse_table_is_its_dense_one(fill):
    frame = FRAME.clip(lower=0).mask(FRAME < -1.5, fill)
    sparse = frame.astype(pd.SparseDtype(float, fill))
    fit, dense = (MKAUFS(6, nan_policy="omit").fit(form) for form in (sparse, frame))
    assert_allclose(fit.scores_, dense.scores_, atol=1e-3)
    reduced = fit.transform(sparse)
    assert scipy.sparse.issparse(reduced) == (fill == 0)
    assert_allclose(scipy.sparse.csr_array(reduced).toarray(), dense.transform(frame))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"train": FRAME, "test": FRAME}, "keys 'train', 'test'. Pass one"),
        (pl.DataFrame({"embedding": X.tolist()}), "holds lists.*np.stack"),
        ([{"a": "x" * 1000}] * 500, "2D|float"),
    ],
)
def test_what_cannot_be_a_matrix_gets_a_short_error(data, cause):
    with pytest.raises((ValueError, TypeError), match=cause) as error:
        KAUFS(1).fit(data)
    assert len(str(error.value)) < 500


@pytest.mark.parametrize("wrap", [np.ma.array, lambda A: dask.array.from_array(A, (50, 15))])
@pytest.mark.parametrize("dtype", [float, np.int16])
def test_masked_cells_are_missing(wrap, dtype):
    values, mask = (10 * X).astype(dtype), drawing().random(X.shape) < 0.1
    masked, gappy = (
        np.ma.array(np.where(mask, 77, values), mask=mask),
        np.where(mask, np.nan, values),
    )
    fit = MKAUFS(6, nan_policy="omit").fit(wrap(masked))
    assert_allclose(fit.mean_, np.nanmean(gappy, 0))
    assert_allclose(fit.transform(wrap(masked)), gappy[:, fit.get_support()])
    with pytest.raises(ValueError, match="NaN in column"):
        MKAUFS(6).fit(X).transform(wrap(masked))


class Chunked:
    """Like a zarr array, but it notes how much is read at once."""

    shape, chunks, largest = X.shape, (7, 40), 0

    def __getitem__(self, rows):
        self.largest = max(self.largest, X[rows].size)
        return X[rows]


@pytest.mark.parametrize("held", [0, 10**9])
@pytest.mark.parametrize("max_samples", [None, 70])
def test_a_chunked_array_is_read_in_blocks(held, max_samples, monkeypatch):
    selector, stored = MKAUFS(6, max_samples=max_samples, random_state=0), Chunked()
    expected = selector.fit(X).scores_
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 1000)
    monkeypatch.setattr(sampling, "_HELD_BYTES", held)
    assert_allclose(selector.fit(stored).scores_, expected, atol=1e-3)
    assert_allclose(selector.scale_, X.std(0))
    assert np.array_equal(selector.transform(stored), X[:, selector.get_support()])
    assert stored.largest == 21 * 40


def test_sparse_chunks_stay_sparse():
    counts = X.clip(min=0)
    chunks = dask.array.from_array(counts, (50, 40)).map_blocks(scipy.sparse.csr_matrix)
    assert np.array_equal(MKAUFS(6).fit(chunks).transform(chunks).toarray(), counts[:, :6])


def test_groups_are_matched_by_label():
    groups = pd.Series(np.arange(40) // 2, FRAME.columns)

    def chosen(groups):
        return set(MKAUFS(3, feature_groups=groups).fit(FRAME).selected_groups_)

    assert chosen(groups.sample(frac=1, random_state=0)) == {0, 1, 2}
    assert chosen(groups[::-1].reset_index(drop=True)) == {19, 18, 17}
    with pytest.raises(ValueError, match="lacks the columns 'g7'"):
        chosen(groups.rename({"g7": "h"}))
    with pytest.warns(UserWarning, match="matched by position"):
        assert chosen(groups.add_prefix("x")) == {0, 1, 2}


@pytest.mark.parametrize("index", [FRAME.index, pd.RangeIndex(1, 121)])
@pytest.mark.parametrize("wrap", [pd.Series, pd.Series.to_frame, lambda batch: {"batch": batch}])
def test_confounders_are_matched_by_label(index, wrap):
    batch = pd.Series(np.arange(120) % 4, index)
    frame = FRAME.set_axis(index)
    frame.iloc[:, 10:30] += 7 * (batch.to_numpy()[:, None] == np.arange(20) % 4)
    shuffled = batch.sample(frac=1, random_state=0)
    assert set(MKAUFS(6).fit(frame, confounders=wrap(shuffled)).selected_) == MARKERS
    assert set(MKAUFS(6).fit(frame, confounders=shuffled.to_numpy()).selected_) != MARKERS


def test_labels_that_partly_match_are_refused():
    batch = pd.Series(Y, FRAME.index)
    with pytest.raises(ValueError, match="lacks the rows 's3'"):
        MKAUFS(6).fit(FRAME, confounders=batch.rename({"s3": "t"}))
    with pytest.raises(ValueError, match="repeats"):
        MKAUFS(6).fit(FRAME, confounders=batch.rename({"s3": "s4"}))


def test_compare_matches_its_labels_too():
    y = pd.Series(Y, FRAME.index).sample(frac=1, random_state=0)
    assert compare([KAUFS(6)], FRAME, y, controls=False, verbose=False).rows[0]["nn"] > 0.95


def test_compare_names_the_selector_that_takes_no_gaps():
    selectors = [MKAUFS(3, nan_policy="omit"), LaplacianScore(3)]
    with pytest.raises(ValueError, match=r"^LaplacianScore failed: X contains NaN") as error:
        compare(selectors, FRAME.mask(FRAME > 6), verbose=False)
    assert "KAUFS" not in str(error.value)


def test_integers_of_128_bits_are_numbers(X):
    whole = pl.DataFrame((100 * X).astype(int))
    fit = MKAUFS(6).fit(whole.cast(pl.Int128))
    assert fit.selected_.tolist() == MKAUFS(6).fit(whole).selected_.tolist()
    assert np.array_equal(fit.transform(whole.cast(pl.Int128)), fit.transform(whole))
