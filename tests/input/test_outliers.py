"""Dirty data gives the picks of clean data, and a warning where the fault is clear."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from helpers import drawing, normal, planted
from numpy.testing import assert_allclose
from scipy.stats import zscore
from sklearn.datasets import load_breast_cancer, load_digits
from torch.utils.data import DataLoader

from torchkaufs import KAUFS, MKAUFS, FeatureSelector, stability
from torchkaufs._core import memory
from torchkaufs._core.inliers import clipping, find_inliers
from torchkaufs._input.opening import open_matrix
from torchkaufs.baselines import VarianceSelector
from torchkaufs.evaluation import compare

MARKERS, ROWS = set(range(6)), [3, 77, 140]
FORMS = {
    "array": np.asarray,
    "float32": np.float32,
    "tensor": torch.tensor,
    "sparse": scipy.sparse.csr_array,
    "loader": lambda X: DataLoader(X, 32),
}
every_form = pytest.mark.parametrize("wrap", FORMS.values(), ids=FORMS)


@pytest.fixture
def X():
    return planted(150, 100, gap=5)[0]


def warned(selector, X, match, **options):
    with pytest.warns(UserWarning, match=match) as caught:
        selector.fit(X, **options)
    assert len(caught) == 1
    return selector


@every_form
@pytest.mark.parametrize("value", [-9999, 54321, 1e12, -3.4028234663852886e38])
def test_a_wild_cell_is_named_and_counts_as_missing(X, wrap, value):
    X[7, 2] = value
    data, before = wrap(X), X.copy()
    fit = warned(MKAUFS(6), data, r"value \S+ is far .* in column 2\. .*nan_policy")
    assert np.array_equal(X, before)
    assert set(fit.selected_) == MARKERS
    X[7, 2] = np.nan
    assert_allclose([fit.mean_, fit.scale_], [np.nanmean(X, 0), np.nanstd(X, 0)], atol=1e-6)
    assert_allclose(fit.H_, MKAUFS(6, nan_policy="omit").fit(X).H_, atol=1e-3)


@every_form
@pytest.mark.parametrize("prepare", [lambda X: X + 10, np.copy, lambda X: X.clip(min=0).round()])
def test_outlying_rows_are_named_and_left_out(X, wrap, prepare):
    X = prepare(X)
    rest = np.delete(X, ROWS, 0)
    X[ROWS] *= 1000
    fit = warned(MKAUFS(6), wrap(X), "other units: row 3, row 77, row 140. Correct")
    assert set(fit.selected_) == set(MKAUFS(6).fit(rest).selected_)
    assert set(fit.selected_) == MARKERS
    assert_allclose([fit.mean_, fit.scale_], [rest.mean(0), rest.std(0)], atol=1e-6)


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("code", "share"), [(-9999, 0.3), (99999, 0.6), (-200, 0.25)])
def test_a_code_may_fill_much_of_a_column(X, wrap, code, share):
    X = X + 10
    X[drawing().random(150) < share, 1] = code
    fit = warned(MKAUFS(6), wrap(X), f"value {code} .* column 1")
    assert set(fit.selected_) >= MARKERS - {1}
    assert fit.scores_[1] > 2 * np.median(fit.scores_)
    assert fit.scale_[1] == pytest.approx(X[X[:, 1] != code, 1].std())


def test_a_huge_value_hides_no_milder_one(X):
    X[5, 0], X[9, 0], X[11, 0] = 1e12, -9999, 3000
    fit = warned(MKAUFS(6), X, "(?=.*1e.12)(?=.*-9999)(?=.*3000)")
    assert set(fit.selected_) == MARKERS
    assert fit.scale_[0] < 3


def test_a_known_code_is_missing_in_a_constant_column_too(X):
    X[:, 50] = 0
    X[4, [0, 50]] = -9999
    fit = warned(MKAUFS(6), pd.DataFrame(X).add_prefix("g"), r"0 \('g0'\), column 50 \('g50'\)")
    assert (fit.mean_[50], fit.scale_[50]) == (0, 1)


@pytest.mark.parametrize("kernels", [None, "linear"])
def test_a_doubtful_value_is_clipped_without_a_word(X, kernels):
    X[:6, :6] += 180 * np.eye(6)
    fit = MKAUFS(3, kernels=kernels).fit(X)
    assert set(fit.selected_) <= MARKERS
    assert_allclose(fit.scale_, X.std(0))


@pytest.mark.parametrize("wrap", [np.asarray, np.float32, scipy.sparse.csr_array])
def test_the_scaling_is_that_of_the_clipped_column(wrap, monkeypatch):
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 800)
    X = normal(200, 4).round(2)
    X[:5, 0], X[:, 1], X[:, 2] = 500, np.arange(200) == 7, X[:, 2] + 300
    X[9, 2] = 0
    source = open_matrix(wrap(X))
    moments = source.moments()
    mean, remainder, deviation, limit = clipping(moments, find_inliers(source, moments))
    for j in (0, 2):
        bulk = X[np.abs(zscore(X[:, j])) < 3, j]
        X[:, j] = X[:, j].clip(bulk.mean() - 6 * bulk.std(), bulk.mean() + 6 * bulk.std())
    assert_allclose([mean + remainder, deviation], [X.mean(0), X.std(0)], rtol=1e-4, atol=1e-6)
    assert_allclose(limit[[0, 2]], np.abs(zscore(X)).max(0)[[0, 2]], rtol=1e-4)
    assert limit[[1, 3]].isinf().all()


def test_with_gaps_confounders_and_groups(X):
    X, batch = X + 10, np.arange(150) % 2
    X[:, 60:80] += 7 * batch[:, None]
    X[ROWS] *= 1000
    X[normal(150, 100, 1) > 1.6] = np.nan
    X[8, 1] = -9999
    selector = MKAUFS(6, nan_policy="omit", feature_groups=np.arange(100) % 50)
    fit = warned(selector, X, "row 140.*-9999", confounders=batch)
    assert set(fit.selected_groups_) == MARKERS


def test_a_kernel_matrix_loses_the_outlying_rows_too(X):
    K = X[:, :6] @ X[:, :6].T
    X[ROWS] *= 1000
    assert set(warned(KAUFS(3, kernel=K), X, "row 77").selected_) <= MARKERS


@every_form
def test_faults_outside_the_sample_do_not_reach_the_statistics(wrap):
    X = planted(3000, 30, gap=5)[0] + 10
    scale, rows = X.std(0), drawing().choice(3000, 3, replace=False)
    X[rows] *= 1000
    X[5, 2] = -9999
    named = "" if wrap is FORMS["loader"] else ", ".join(f"row {row}" for row in sorted(rows))
    fit = warned(MKAUFS(6, max_samples=300, random_state=0), wrap(X), f"outliers.*{named}")
    assert set(fit.selected_) == MARKERS
    assert_allclose(fit.scale_, scale, rtol=0.25)


def test_a_standardising_layer_is_not_flattened(X):
    dirty = X.copy()
    dirty[7, 2] = -9999
    layer = FeatureSelector.from_estimator(warned(MKAUFS(6), dirty, "-9999"), standardize=True)
    assert_allclose(layer(torch.tensor(X)).std(0), 1, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_counts_pixels_and_heavy_tails_are_no_faults(seed):
    rng = drawing(seed)
    counts = rng.poisson(rng.lognormal(-2, 2, (300, 500)) * rng.lognormal(0, 0.5, (300, 1)))
    rare = (rng.random((300, 200)) < 0.01) * rng.integers(1, 256, (300, 200))
    tails = rng.standard_t(2.5, (300, 50)), rng.lognormal(0, 2, (300, 50))
    for X in (counts, rare, *tails, load_digits().data[:300], load_breast_cancer().data):
        with warnings.catch_warnings(action="error"):
            assert_allclose(KAUFS(2).fit(X).mean_, X.mean(0), atol=1e-12)


def test_an_excluded_column_is_no_fault(X):
    X[7, 20] = -9999
    assert set(MKAUFS(6, exclude=[20]).fit(X).selected_) == MARKERS


def test_several_fits_warn_once(X):
    X[7, 2] = -9999
    with pytest.warns(UserWarning, match="-9999") as caught:
        stability(KAUFS(2), X, n_resamples=2)
        compare([KAUFS(2), KAUFS(3)], X, controls=False, verbose=False)
    assert len(caught) == 2
    assert str(pickle.loads(pickle.dumps(caught[0].message))) == str(caught[0].message)


@every_form
@pytest.mark.parametrize("selector", [MKAUFS(3, max_samples=90), VarianceSelector(3)])
def test_row_numbers_are_pointed_out(X, wrap, selector):
    X[:, 9], X[:, 10] = np.arange(1, 151), drawing().permutation(150)
    warned(selector, wrap(X), r"Taken as features: column 9\. Drop .* row numbers")
    assert 9 not in KAUFS(3, exclude=[9]).fit(wrap(X)).selected_


@every_form
@pytest.mark.parametrize(
    ("value", "share"), [(1e20, 0.15), (1e20, 0.6), (12345, 0.15), (-5e6, 0.5)]
)
def test_any_one_value_far_from_the_rest_is_a_sentinel(X, wrap, value, share):
    is_filled = np.arange(150) // 3 < 50 * share
    X[is_filled, 1] = value
    fit = warned(MKAUFS(6), wrap(X), r"is far from the others in column 1\.")
    assert fit.mean_[1] == pytest.approx(X[~is_filled, 1].mean(), rel=1e-5)
    assert share > 0.2 or set(fit.selected_) == MARKERS


def test_the_saturated_end_of_a_tail_is_no_sentinel(X, rng):
    X[:, 9] = rng.uniform(-1, -0.999, 150)
    X[:16, 9] = np.r_[np.linspace(-0.9, 0.9, 13), 1, 1, 1]
    assert MKAUFS(6).fit(X).mean_[9] == pytest.approx(X[:, 9].mean())
