from functools import partial

import naive
import numpy as np
import pytest
import torch
from helpers import moons, normal, planted, step_inputs
from numpy.testing import assert_allclose
from scipy.stats import zscore
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

import torchkaufs
from torchkaufs._paper import normalized_updates as _normalized
from torchkaufs.kernels import Diffusion
from torchkaufs.solvers import kernel_weights, normalized_step

KAUFS = partial(torchkaufs.KAUFS, alignment="normalized")
MKAUFS = partial(torchkaufs.MKAUFS, alignment="normalized")


def test_the_gradients_agree_with_autograd():
    X, K, W, H = step_inputs()
    eta = torch.tensor([0.3, 0.7], dtype=X.dtype)
    t = _normalized.terms(X, K, eta, W, H)
    lengths = (X @ W.requires_grad_()).norm(dim=0)
    Z = (X @ W / lengths) @ H.requires_grad_()
    norm = (Z.T @ Z).norm()
    f = torch.einsum("kij,ji->k", K, Z @ Z.T) / norm
    (eta @ f).backward()
    torch.testing.assert_close(t.f, f)
    torch.testing.assert_close(2 * _normalized.ascent_W(X, t) / (norm * lengths), W.grad)
    scale = 2 * t.F.diagonal().mean() / norm
    torch.testing.assert_close(scale * _normalized.coupling_H(t) @ H, H.grad)


def test_the_start_is_the_brute_force_greedy_selection(X):
    Z, K, picks = zscore(X), rbf_kernel(zscore(X), gamma=0.02), []
    for _ in range(8):
        rest = [j for j in range(X.shape[1]) if j not in picks]
        picks.append(max(rest, key=lambda j: naive.alignment(K, Z[:, [*picks, j]])))
    fit = KAUFS(8, kernel=K, max_iter=0).fit(X)
    assert fit.selected_.tolist() == picks
    assert (fit.n_iter_, len(fit.objective_history_)) == (0, 0)


def test_a_given_start_comes_back_from_zero_iterations(X, rng):
    W, H = rng.random((40, 5)), rng.random((5, 40))
    fit = MKAUFS(5, init=(W, H), max_iter=0).fit(X)
    assert_allclose(fit.W_, W, rtol=1e-6)
    assert_allclose(fit.H_, H, rtol=1e-6)
    assert fit.selected_.tolist() == np.argsort(-np.linalg.norm(W, axis=1))[:5].tolist()


def test_alignment_is_definition_3_of_the_selected_columns(X):
    fit, Z = KAUFS(5).fit(X), zscore(X)
    expected = naive.alignment(Diffusion()(Z).numpy(), Z[:, fit.selected_])
    assert fit.alignment_ == pytest.approx(expected, rel=1e-4)


def test_scores_are_the_row_norms_and_give_the_order(X):
    fit = MKAUFS(7).fit(X)
    assert_allclose(fit.scores_, np.linalg.norm(fit.W_, axis=1), atol=1e-6)
    assert fit.selected_.tolist() == np.argsort(-fit.scores_)[:7].tolist()


@pytest.mark.parametrize("cls", [KAUFS, MKAUFS])
@pytest.mark.parametrize("init", ["greedy", "random"])
@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer, load_digits])
def test_ordinary_data_converges_without_a_warning(cls, init, load):
    fit = cls(0.3, init=init, random_state=0).fit(load().data[:400])
    assert fit.stop_reason_ == "converged"
    assert fit.objective_history_[-1] < fit.objective_history_[0]
    assert len(fit.objective_history_) == fit.n_iter_


@pytest.mark.parametrize("seed", range(3))
def test_the_updates_alone_find_planted_features(seed):
    X, _ = planted(d=100, informative=9, seed=seed)
    before, after = (
        MKAUFS(6, init="random", max_iter=n, random_state=seed).fit(X) for n in (0, 300)
    )
    assert (after.selected_ < 9).all()
    assert after.alignment_ > before.alignment_ + 0.1


@pytest.mark.parametrize("n_noise", [10, 20])
def test_two_moons_among_noise(n_noise):
    found = [set(MKAUFS(2).fit(moons(n_noise, seed)).selected_) == {0, 1} for seed in range(10)]
    assert sum(found) >= 9


def concentration(A):
    return (A.max(0) / A.sum(0)).mean()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_each_penalty_has_its_documented_effect(X, rng):
    def fit(**parameters):
        return MKAUFS(6, **parameters).fit(X)

    assert concentration(fit(alpha=1e-3).W_) < 0.8 < 0.99 < concentration(fit(alpha=1).W_)
    # With hardly any β nothing damps H, and after some 15 steps it is wherever rounding took it.
    spread = {"init": (np.eye(40, 6) + 0.01, np.eye(6, 40) + 0.3 * rng.random((6, 40)))}
    weak, strong = (concentration(fit(beta=b, max_iter=5, **spread).H_.T) for b in (1e-4, 10))
    assert weak < 0.6 < 0.99 < strong
    assert fit(gamma=1e-4).kernel_weights_.max() == 1
    assert_allclose(fit(gamma=1e4).kernel_weights_, 1 / 3, atol=1e-4)


def test_an_unfinished_fit_warns(X):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        fit = MKAUFS(5, max_iter=1, tol=1e-30).fit(X)
    assert (fit.n_iter_, fit.stop_reason_) == (1, "max_iter")


def test_a_loop_of_public_steps_raises_the_alignment():
    X, K, W, H = step_inputs(n=40, d=30)
    first = normalized_step(X, K, W, H, 0.0, 0.0).costs.mean()
    for _ in range(30):
        W, H, _ = normalized_step(X, K, W, H, 0.05, rate=0.2)
    assert normalized_step(X, K, W, H, 0.0, 0.0).costs.mean() < first - 0.05


@pytest.mark.parametrize("size", [1e-300, 1e-6, 1, 1e6, 1e20, 1e60, 1e300])
@pytest.mark.parametrize("gamma", [1e-3, 1, 1e3])
def test_kernel_weights_are_the_simplex_projection(size, gamma):
    for seed, n in enumerate([1, 2, 3, 14]):
        f = normal(1, n, seed)[0] * size
        expected = naive.project_on_simplex(f / (2 * gamma))
        assert_allclose(kernel_weights(f, gamma), expected, atol=1e-9)
    assert_allclose(kernel_weights([size, size, -size - 9 * gamma], gamma), [0.5, 0.5, 0])


def test_the_qp_is_solved_by_cvxpy_and_built_once(X, monkeypatch):
    import cvxpy

    solved, unpack = [], cvxpy.Problem.unpack_results
    monkeypatch.setattr(
        cvxpy.Problem, "unpack_results", lambda p, *rest: solved.append(p) or unpack(p, *rest)
    )
    MKAUFS(4).fit(X)
    assert len(solved) > 1
    assert len(set(map(id, solved))) == 1
