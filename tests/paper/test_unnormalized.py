import naive
import numpy as np
import pytest
import torch
from helpers import drawing, normal, step_inputs
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel

from torchkaufs import KAUFS, MKAUFS
from torchkaufs._paper import unnormalized_updates as _unnormalized
from torchkaufs.kernels import Gaussian, Laplacian
from torchkaufs.solvers import unnormalized_step

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
PRINTED = {"alignment": "unnormalized", "tol": 0}


def start(d, k, seed=1):
    rng = drawing(seed)
    return rng.random((d, k)), rng.random((k, d))


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("n_iter", [1, 2, 5])
def test_kaufs_iterates_match_algorithm_1(signed, n_iter):
    X = normal(25, 30) if signed else np.abs(normal(25, 30))
    init, K = start(30, 4), naive.center(rbf_kernel(X, gamma=1 / 18))
    fit = KAUFS(4, kernel=Gaussian(3), alpha=0.3, beta=2, init=init, max_iter=n_iter, **PRINTED)
    fit.fit(X)
    W, H = naive.algorithm_1(X, K, *init, 0.3, 2, n_iter)
    assert_allclose(fit.W_, W, rtol=1e-8)
    assert_allclose(fit.H_, H, rtol=1e-8)
    assert_allclose(fit.objective_history_[-1], naive.objective(X, K, W, H, 0.3, 2), rtol=1e-8)
    assert fit.selected_.tolist() == np.argsort(-np.linalg.norm(W, axis=1))[:4].tolist()


@pytest.mark.parametrize("gamma", [1e-3, 1.0, 1e5, 1e9])
def test_mkaufs_iterates_match_algorithm_2(gamma):
    X, init = normal(20, 15), start(15, 3)
    matrices = [X @ X.T, rbf_kernel(X, gamma=1 / 18), laplacian_kernel(X, gamma=1 / 10)]
    kernels = ["linear", Gaussian(3), Laplacian(10)]
    fit = MKAUFS(3, kernels=kernels, gamma=gamma, init=init, max_iter=4, **PRINTED).fit(X)
    centred = [naive.unit_diagonal(naive.center(K)) for K in matrices]
    W, H, eta = naive.algorithm_2(X, centred, *init, 1, 1, gamma, 4)
    assert_allclose(fit.W_, W, rtol=1e-8)
    assert_allclose(fit.H_, H, rtol=1e-8)
    assert_allclose(fit.kernel_weights_, eta, atol=1e-8)


@pytest.mark.parametrize("cache", [0, 2**20])
def test_tiles_give_the_whole_product(monkeypatch, cache):
    monkeypatch.setattr(_unnormalized, "_TILE", 7)
    monkeypatch.setattr(_unnormalized, "_CACHE_BYTES", cache)
    X, init = normal(12, 30), start(30, 4)
    fit = KAUFS(4, kernel="linear", init=init, max_iter=3, **PRINTED).fit(X)
    assert_allclose(fit.W_, naive.algorithm_1(X, naive.center(X @ X.T), *init, 1, 1, 3)[0], 1e-8)


def test_the_public_step_is_one_iteration():
    X, K, W, H = step_inputs(n_kernels=1)
    step = unnormalized_step(X, K[0], W, H, 0.5, 2.0)
    expected = naive.algorithm_1(X.numpy(), K[0].numpy(), W.numpy(), H.numpy(), 0.5, 2.0, 1)
    assert_allclose(step.W, expected[0], rtol=1e-10)
    assert_allclose(step.H, expected[1], rtol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_theorem_1_the_objective_never_rises(seed):
    rng = drawing(seed)
    X = rng.normal(size=rng.integers(5, 20, 2)) * 10 ** rng.uniform(-2, 1)
    alpha, beta = 10 ** rng.uniform(-3, 3, 2)
    cls = (KAUFS, MKAUFS)[seed % 2]
    kernels = {"kernel": "gaussian"} if cls is KAUFS else {"kernels": ["linear", "laplacian"]}
    fit = cls(3, alpha=alpha, beta=beta, max_iter=25, random_state=seed, **kernels, **PRINTED)
    history = fit.fit(X).objective_history_
    assert len(history) >= 3
    assert (np.diff(history) <= 1e-9 * np.abs(history[:-1])).all()


@pytest.mark.parametrize("cls", [KAUFS, MKAUFS])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_it_stops_before_overflow_and_says_so(X, cls, dtype):
    with pytest.warns(ConvergenceWarning, match="overflow.*alignment='normalized'"):
        fit = cls(5, alignment="unnormalized", dtype=dtype, random_state=0).fit(X)
    assert fit.stop_reason_ == "overflow"
    assert all(np.isfinite(a).all() for a in (fit.W_, fit.H_, fit.scores_, fit.objective_history_))
    assert len(set(fit.selected_)) == 5


def test_the_defaults_are_the_papers(X):
    fit = MKAUFS(5, alignment="unnormalized", max_iter=0, random_state=0).fit(X)
    assert fit.W_.dtype == np.float64
    assert_allclose(fit.kernel_weights_, np.full(14, 1 / 14))
    assert fit.W_.mean() == pytest.approx(0.5, abs=0.06)
