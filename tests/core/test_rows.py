"""The sampler, the merging of repeated rows, and the moments, each against a plain oracle."""

import numpy as np
import pytest
import scipy.sparse
import torch
from helpers import drawing, normal
from numpy.testing import assert_allclose

from torchkaufs._core import memory
from torchkaufs._core.features import DenseFeatures
from torchkaufs._core.repeats import distinct_rows
from torchkaufs._input.opening import open_matrix
from torchkaufs._input.sampling import Draw, sample_matrix, sample_stream

STRATA = np.repeat([-1, 0, 1, 2], [1200, 700, 90, 10])
WEIGHTS = drawing().lognormal(0, 1.5, 2000) * (np.arange(2000) % 9 > 0)


@pytest.mark.parametrize("strata", [None, STRATA.take])
def test_the_weights_of_a_sample_estimate_those_of_all_rows(strata):
    totals = []
    for seed in range(150):
        rows, weights = Draw(seed, 300, weights=WEIGHTS, by_weight=True, strata=strata).rows(2000)
        assert WEIGHTS[rows].all()
        totals.append(np.bincount(STRATA[rows] + 1, weights * WEIGHTS.max(), 4))
    errors = np.std(totals, axis=0) / 150**0.5 + 1e-4
    assert (np.abs(np.mean(totals, axis=0) - np.bincount(STRATA + 1, WEIGHTS)) < 4 * errors).all()


def test_each_class_has_its_reserved_places():
    rows = Draw(0, 300, by_weight=True, strata=STRATA.take).rows(2000).places
    unlabelled, common, rare, rarest = np.bincount(STRATA[rows] + 1)
    assert (rare, rarest) == (60, 10)
    assert 60 <= common < unlabelled


@pytest.mark.parametrize("by_weight", [False, True])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("strata", [None, drawing(1).permutation(STRATA).take, STRATA.take])
@pytest.mark.parametrize("fraction", [1, 0.04])
def test_a_stream_gives_the_sample_of_its_matrix(by_weight, weights, strata, fraction):
    X = normal(2000, 2)
    draw = Draw(3, 100, fraction, weights, by_weight=by_weight, strata=strata)
    streamed = sample_stream(np.split(X, 40), draw, torch.float64)
    whole = sample_matrix(open_matrix(X), draw)
    assert np.array_equal(streamed.rows, whole.rows)
    assert np.array_equal(streamed.weights, whole.weights)
    assert np.array_equal(streamed.X.read(slice(None)), X[whole.rows])


def test_the_papers_alignments_draw_by_numpys_generator():
    keys = np.random.default_rng(7).random(500)
    assert np.array_equal(Draw(7, 60).rows(500).places, np.sort(keys.argsort()[:60]))


STORAGES = {
    "tensor": lambda X: DenseFeatures(torch.tensor(X)),
    "array": open_matrix,
    "sparse": lambda X: open_matrix(scipy.sparse.csr_array(X)),
}
every_storage = pytest.mark.parametrize("stored", STORAGES.values(), ids=STORAGES)


@every_storage
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_distinct_rows_are_numpys(stored, dtype, monkeypatch):
    """Few values, in units far apart, with gaps and both zeros."""
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 50_000)
    codes = drawing().integers(-1, 2, (2000, 7))
    X = (codes * drawing(1).choice([-1.0, 1.0], codes.shape) ** (codes == 0)).astype(dtype)
    X *= np.geomspace(1e-20, 1e20, 7).astype(dtype)
    X[codes[:, 0] == 1, 0] = np.nan
    used = np.flatnonzero(WEIGHTS)
    _, firsts, kinds = np.unique(codes[used], return_index=True, return_inverse=True, axis=0)
    rows = distinct_rows(stored(X), [], torch.tensor(WEIGHTS))
    assert rows.indices.tolist() == sorted(used[firsts])
    assert_allclose(rows.weights, np.bincount(kinds.ravel(), WEIGHTS[used])[firsts.argsort()])


@every_storage
def test_the_moments_are_numpys(stored):
    X = normal(300, 5) * [1, 1e-30, 1e30, 0, 1] + [0, 0, 0, 0.1, 1e9]
    X[normal(300, 5, 1) > 1] = np.nan
    X[::3, :2] = 0
    moments = stored(X).moments()
    assert_allclose(moments.observed, np.isfinite(X).sum(0))
    assert_allclose(moments.mean, np.nanmean(X, 0))
    assert_allclose(moments.deviation, np.nanstd(X, 0) * [1, 1, 1, 0, 1], rtol=1e-6)
    assert_allclose([moments.low, moments.high], [np.nanmin(X, 0), np.nanmax(X, 0)])


@every_storage
def test_mapped_features_multiply_as_their_matrix_does(stored):
    X = normal(50, 8).clip(min=0)
    X[:, 0] += 1
    shift, V, W = (
        torch.arange(8.0).double(),
        torch.tensor(normal(3, 50)),
        torch.tensor(normal(8, 2)),
    )
    mapped = stored(X).map(lambda cells, shift: (cells - shift).tanh(), shift)
    expected = (torch.tensor(X) - shift).tanh()
    assert_allclose(mapped.dense(), expected)
    assert_allclose(V @ mapped, V @ expected)
    assert_allclose(mapped @ W, expected @ W)
    assert_allclose(mapped.gram_times(V.T, shift), expected * shift @ expected.T @ V.T)
    shares = V[0].softmax(0)
    mean, variance, mean_distance = mapped.weighted_moments(shares)
    assert_allclose(mean, shares @ expected)
    assert_allclose(variance, shares @ (expected - mean).square())
    assert_allclose(mean_distance, shares @ (expected - mean).abs())
