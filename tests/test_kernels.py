import naive
import numpy as np
import pytest
import torch
from helpers import normal
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from scipy.stats import zscore
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise
from sklearn.neighbors import kneighbors_graph

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.kernels import Diffusion, Gaussian, Laplacian, Linear, Polynomial, center

A = normal(30, 5)
MEDIAN_L2, MEDIAN_L1 = np.median(pdist(A)), np.median(pdist(A, "cityblock"))


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (Linear(), pairwise.linear_kernel(A)),
        (Polynomial(4, 2.0), pairwise.polynomial_kernel(A, degree=4, gamma=1, coef0=2)),
        (Gaussian(2.0), pairwise.rbf_kernel(A, gamma=1 / 8)),
        (Laplacian(2.0), pairwise.laplacian_kernel(A, gamma=1 / 2)),
        (Gaussian(), pairwise.rbf_kernel(A, gamma=0.5 / MEDIAN_L2**2)),
        (Laplacian(), pairwise.laplacian_kernel(A, gamma=1 / MEDIAN_L1)),
    ],
)
def test_classic_kernels_match_scikit_learn(kernel, expected):
    assert_allclose(kernel(A), expected, rtol=1e-9)
    assert_allclose(center(kernel(A)), naive.center(expected), atol=1e-8)


@pytest.mark.parametrize("n", [40, 600])  # dense and sparse products; exact and iterated PCA
@pytest.mark.parametrize("metric", ["euclidean", "whitened"])
def test_diffusion_is_a_power_of_the_neighbour_graph(n, metric):
    X = normal(n, 12) * np.geomspace(1, 30, 12)
    points = X if metric == "euclidean" else PCA(4, whiten=True).fit_transform(X)
    S = kneighbors_graph(points, 5).toarray()
    S = np.maximum(S, S.T)
    G = S / np.sqrt(np.outer(S.sum(0), S.sum(0)))
    K = Diffusion(metric, n_neighbors=5, n_components=4)(X)
    assert_allclose(K, np.linalg.matrix_power(G, 4), atol=1e-10)


def test_tied_neighbours_do_not_depend_on_row_order(rng):
    X, order = rng.integers(0, 3, size=(50, 4)).astype(float), rng.permutation(50)
    assert_allclose(Diffusion()(X[order]), Diffusion()(X)[order][:, order], atol=1e-12)


def test_every_way_to_give_a_kernel_agrees(X):
    K = zscore(X) @ zscore(X).T
    ways = [Linear(), K, torch.tensor(K).float(), lambda Z: Z @ Z.T, lambda P, Q: P @ Q.T]
    expected = KAUFS(6, kernel="linear").fit(X).selected_.tolist()
    for kernel in [*ways, pairwise.linear_kernel]:
        assert KAUFS(6, kernel=kernel).fit(X).selected_.tolist() == expected


def test_a_precomputed_kernel_steers_the_selection_on_sampled_rows_too(X):
    E = X[:, [20, 30]]
    for limit in (None, 80):
        fit = KAUFS(2, kernel=E @ E.T, max_samples=limit, random_state=0).fit(X)
        assert set(fit.selected_) == {20, 30}


@pytest.mark.parametrize(
    ("kernel", "reason"),
    [
        (np.ones((30, 5)), "square"),
        (np.eye(29), r"shape \(30, 30\)"),
        (np.triu(A @ A.T), "not symmetric"),
        (pairwise.euclidean_distances(A), "not positive semidefinite"),
        (lambda Z: -Z @ Z.T, "not positive semidefinite"),
        (np.full((30, 30), np.nan), "NaN"),
        (np.ones((30, 30)), "centres to zero"),
        (Gaussian(1e9), "centres to zero"),
        ("rbf", "one of 'linear'"),
        (3, "must be a name"),
    ],
)
def test_a_bad_kernel_is_refused_with_the_reason(kernel, reason):
    with pytest.raises(ValueError, match=reason):
        KAUFS(2, kernel=kernel).fit(A)


def test_a_flat_kernel_is_dropped_from_a_bank():
    with pytest.warns(UserWarning, match="Dropped.*centres to zero"):
        fit = MKAUFS(2, kernels=["linear", np.ones((30, 30)), "gaussian"]).fit(A)
    assert fit.kernel_weights_[1] == 0
    assert fit.kernel_weights_.sum() == pytest.approx(1)


def test_the_papers_bank_does_not_overflow_float32():
    fit = MKAUFS(5, kernels="paper").fit(normal(20, 3000))
    assert len(fit.kernel_weights_) == 14
    assert 0 < fit.alignment_ <= 1


@pytest.mark.parametrize(
    ("cls", "name", "value"),
    [
        (Diffusion, "power", 3),
        (Diffusion, "metric", "x"),
        (Gaussian, "sigma", 0),
        (Polynomial, "degree", 1.5),
    ],
)
def test_kernel_parameters_are_checked(cls, name, value):
    with pytest.raises(ValueError, match=name):
        cls(**{name: value})
