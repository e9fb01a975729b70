import naive
import numpy as np
import pytest
import torch
from helpers import normal
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform
from scipy.stats import zscore
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise
from sklearn.neighbors import NearestNeighbors, kneighbors_graph

from torchkaufs import KAUFS, MKAUFS
from torchkaufs._core.spectral import Symmetric, leading_eigenpairs
from torchkaufs._core.tracing import RowCount
from torchkaufs._projected import graph, neighbors
from torchkaufs.baselines import LaplacianScore
from torchkaufs.kernels import Diffusion, Gaussian, Laplacian, Linear, Polynomial, center
from torchkaufs.kernels._dense.graph import neighbor_mask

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
    assert_allclose(Diffusion()(X * 0.7 + 0.1), Diffusion()(X), atol=1e-12)  # ties up to rounding


@pytest.mark.parametrize("metric", ["euclidean", "whitened", "learned"])
def test_an_offset_does_not_swamp_float32(X, metric):
    X = torch.tensor(np.round(X * 64) / 64)  # so that adding 1000 loses no digit
    assert_allclose(Diffusion(metric)(X.float() + 1000), Diffusion(metric)(X), atol=1e-6)


def test_without_a_wild_row_ties_are_as_wide_as_in_the_release():
    points = np.array([[0], [1], [-1.00004], [-1.5], [200], [210]])
    assert neighbor_mask(torch.tensor(squareform(pdist(points)) ** 2), 1)[0, 2]


@pytest.mark.parametrize("wild", [99999, -1e12])
def test_one_wild_cell_leaves_other_neighbourhoods_alone(X, wild):
    spoilt = np.vstack([X, X[0]])
    spoilt[-1, 20] = wild
    distances = torch.tensor(pairwise.euclidean_distances(X) ** 2)
    linked = neighbor_mask(torch.tensor(squareform(pdist(spoilt)) ** 2), 5)
    assert torch.equal(linked[:-1, :-1], neighbor_mask(distances, 5))
    assert set(LaplacianScore(6).fit(spoilt).selected_) == set(range(6))


def graph_of(points, n_neighbors, is_used=None, is_dense=False):
    is_used = torch.ones(len(points), dtype=torch.bool) if is_used is None else is_used
    count = torch.tensor(n_neighbors)
    if is_dense:
        barriers = graph.barriers(is_used, points.dtype)
        return graph.dense_graph(points @ points.T, barriers, count, n_neighbors)
    found = neighbors.nearest(points, points, ~is_used, 1 + n_neighbors + graph.SPARE_NEIGHBORS)
    others = neighbors.Neighbors(*(field[None, :, 1:] for field in found))
    G = graph.sparse_graphs(others, points.square().sum(1)[None], is_used, count)
    return G.times(torch.eye(len(points), dtype=points.dtype)[None])[0]


@pytest.mark.parametrize("is_dense", [False, True])
def test_the_graph_is_the_neighbour_graph_of_the_rows_in_use(is_dense, monkeypatch):
    monkeypatch.setattr(graph, "_FADE", 1e-12)
    monkeypatch.setattr(graph, "ROUNDING", 1e-12)
    points, is_used, expected = normal(200, 4), np.arange(200) % 5 > 0, np.zeros((200, 200))
    S = kneighbors_graph(points[is_used], 5).toarray()
    S = np.maximum(S, S.T)
    expected[np.ix_(is_used, is_used)] = S / np.sqrt(np.outer(S.sum(0), S.sum(0)))
    G = graph_of(torch.tensor(points), 5, torch.tensor(is_used), is_dense)
    assert_allclose(G, expected, atol=1e-3)


@pytest.mark.parametrize(("m", "count"), [(50, 9), (1024, 9), (1001, 1), (2500, 33)])
def test_the_nearest_neighbours_are_scikit_learns(m, count):
    queries, points, is_barred = normal(700, 6), normal(m, 6, 1), np.arange(m) % 4 == 0
    found = neighbors.nearest(*map(torch.tensor, (queries, points, is_barred)), count)
    distances, indices = NearestNeighbors().fit(points[~is_barred]).kneighbors(queries, count)
    assert np.array_equal(found.indices, np.flatnonzero(~is_barred)[indices])
    assert_allclose(found.distances, distances**2, atol=1e-9)


def test_the_sparse_graph_links_all_of_a_tie():
    grid = torch.cartesian_prod(torch.arange(7.0), torch.arange(7.0)) * 0.3
    G = graph_of(grid, 3)
    assert G[24].nonzero().flatten().tolist() == [17, 23, 25, 31]
    assert_allclose(G[24, [17, 23, 25, 31]], 0.25, atol=1e-3)


def leading(K, rank):
    return leading_eigenpairs(Symmetric.of(K, RowCount.exactly(len(K), K.device)), rank, 2, K)


@pytest.mark.parametrize("n", [50, 400])  # exact, and iterated
def test_leading_eigenvectors_match_numpy(n):
    E = torch.tensor(normal(n, 40) * np.geomspace(1, 0.01, 40))
    values, vectors = leading(E @ E.T, 30)
    expected, singular, _ = np.linalg.svd(E.numpy(), full_matrices=False)
    assert_allclose(values[:10], singular[:10] ** 2, rtol=1e-6)
    assert_allclose(np.abs((vectors.numpy()[:, :10] * expected[:, :10]).sum(0)), 1, atol=1e-6)


@pytest.mark.parametrize("rank", [1, 3, 25])
def test_leading_eigenvectors_of_a_matrix_of_low_rank_in_float32(rank):
    E = torch.tensor(normal(400, rank) * np.geomspace(1e4, 1e3, rank), dtype=torch.float32)
    values, vectors = leading(E @ E.T, 64)
    assert (values[rank:] < 1e-5 * values[0]).all()
    values, vectors = values[:rank], vectors[:, :rank]
    assert_allclose(values, np.linalg.svd(E.numpy(), compute_uv=False) ** 2, rtol=1e-3)
    assert_allclose(vectors.T @ vectors, np.eye(rank), atol=1e-3)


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
