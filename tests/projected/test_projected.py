import pickle
from itertools import combinations

import cvxpy
import naive
import numpy as np
import pytest
import scipy.sparse
import torch
from helpers import bounded, moons, normal, planted, projected_inputs
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import zscore
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine, make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

from torchkaufs import KAUFS, MKAUFS, alignment_curve
from torchkaufs._input import sparse
from torchkaufs._input.opening import open_matrix
from torchkaufs._projected.fit import summary
from torchkaufs._projected.replicates import find_replicates
from torchkaufs._projected.residual import Pool
from torchkaufs._projected.stage import Budget, Stage, round_forward
from torchkaufs.solvers import projected_step

MARKERS = set(range(6))


def iterate(C, F, v, alphas):
    for alpha in alphas:
        v, costs = projected_step(C, F, v, alpha)
    return v, -2 * costs


def unit_trace(K):
    return naive.center(K) / np.trace(naive.center(K))


@pytest.mark.parametrize("alpha", [0.0, 1.4])
def test_a_step_multiplies_by_autograds_gradient(alpha):
    (C, F, _), U, K = projected_inputs()
    v = torch.linspace(0.1, 1, 8, dtype=C.dtype, requires_grad=True)
    eta, Y = torch.tensor([0.3, 0.7], dtype=C.dtype), U * v.sqrt()
    f = torch.einsum("kij,ji->k", K, Y @ torch.linalg.solve(Y.T @ Y + 0.8 * torch.eye(8), Y.T))
    (eta @ f).backward()
    p = (v.detach() ** (1 + alpha / 2) * v.grad).numpy()
    scale = brentq(lambda c: np.minimum(c * p, 1).sum() - v.sum().item(), 0, 1e9)
    step = projected_step(C, F, v, alpha, 1.6, eta)
    assert_allclose(step.costs, -f.detach() / 2, rtol=1e-6)
    assert_allclose(step.v, np.minimum(scale * p, 1), rtol=1e-6)
    assert 0 < (step.v == 1).sum() < 8


def test_the_fixed_point_is_cvxpys_optimum():
    (C, F, v), U, K = projected_inputs(n=10, m=7)
    values, vectors = np.linalg.eigh(K[0].numpy())
    T, U, x = (vectors * values.clip(min=0) ** 0.5)[:, -4:], U.numpy(), cvxpy.Variable(7)
    loss = 0.5 * cvxpy.matrix_frac(T, U @ cvxpy.diag(x) @ U.T + 0.5 * np.eye(10))
    cvxpy.Problem(cvxpy.Minimize(loss), [x >= 0, x <= 1, cvxpy.sum(x) == 3]).solve("CLARABEL")
    v, f = iterate(C, F[0], v, [0.0] * 1000)
    assert_allclose(v, x.value, atol=2e-3)
    assert values.sum() - f.item() == pytest.approx(loss.value, rel=1e-5)


def test_the_steps_pick_the_brute_force_best():
    (C, F, v), U, K = projected_inputs()
    U, K = U.numpy(), K.mean(0).numpy()
    best = max(combinations(range(8), 3), key=lambda S: naive.explained(K, U[:, S], 0.5))
    v, _ = iterate(C, F, v, np.linspace(0, 3, 80))
    assert_allclose(v, np.isin(range(8), best), atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_finds_the_brute_force_best_where_the_start_does_not(seed):
    """Five factors, each in two near-copies: the start takes both copies of the strongest."""
    factors = np.linalg.qr(zscore(normal(200, 5, seed)))[0] * 200**0.5
    X = np.repeat(factors, 2, 1) + np.tile([0.1, 0.5], 5) * normal(200, 10, seed + 9)
    K = unit_trace(factors * [1.6, 1.5, 1.1, 1, 0.9] @ factors.T)
    U = naive.weighted_columns(X, K, 5)
    best = max(naive.explained(K, U[:, S], 0.25) for S in combinations(range(10), 5))
    start, fit = (KAUFS(5, kernel=K, max_iter=n).fit(X).selected_ for n in (0, 300))
    assert sorted(fit // 2) == [0, 1, 2, 3, 4]
    assert naive.explained(K, U[:, fit], 0.25) > 0.99 * best
    assert naive.explained(K, U[:, start], 0.25) < 0.93 * best


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array])
def test_the_curve_and_the_scores_are_the_shares_explained(X, wrap):
    X = X.clip(min=0)
    K = unit_trace(rbf_kernel(zscore(X), gamma=0.02))
    U, fit = naive.weighted_columns(X, K, 10), KAUFS(12, kernel=K, beta=3).fit(wrap(X))
    picks, rest = fit.selected_.tolist(), np.flatnonzero(~fit.get_support())
    shares = np.array([naive.explained(K, U[:, picks[:k]], 0.75) for k in range(13)])
    gains = np.array([naive.explained(K, U[:, [*picks, j]], 0.75) for j in rest]) - shares[-1]
    assert_allclose(alignment_curve(fit, wrap(X)), shares[1:], rtol=1e-3)
    assert_allclose(fit.scores_[picks], 2 - shares[:-1], rtol=1e-4)
    assert_allclose(fit.scores_[rest], gains / (gains + shares[-1] / 12), rtol=1e-2)
    assert fit.alignment_ == pytest.approx(naive.alignment(K, zscore(X)[:, picks]), rel=1e-3)


def test_informative_runners_up_rank_above_noise():
    fit = MKAUFS(3).fit(planted(d=200, informative=12)[0])
    assert np.argsort(-fit.scores_)[:3].tolist() == fit.selected_.tolist()
    assert fit.scores_[:12].min() > 2 * fit.scores_[12:].max()
    assert len(set(fit.scores_)) == 200


def test_the_first_picks_are_a_good_set_by_themselves():
    X = load_digits().data[:600]
    first, direct = (alignment_curve(MKAUFS(k, beta=0.1), X)[7] for k in (40, 8))
    assert first > 0.93 * direct


@pytest.mark.parametrize("supervised", [False, True])
def test_a_larger_k_begins_with_the_same_picks(supervised):
    X, y = (part[:500] for part in load_digits(return_X_y=True))
    fits = {k: MKAUFS(k, supervised=supervised).fit(X, y).selected_.tolist() for k in (10, 32, 50)}
    assert fits[50][:32] == fits[32]
    assert fits[32][:10] == fits[10]


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array])
def test_the_decoder_of_a_large_k_is_put_off_but_the_same(wrap, monkeypatch):
    X = planted(60, 400)[0].clip(min=0)
    X[1] = X[0]
    late, saved = (MKAUFS(300).fit(data := wrap(X.copy())) for _ in range(2))
    assert "H_" not in vars(late)
    data *= 0
    saved = pickle.loads(pickle.dumps(saved))
    assert "_summarize" not in vars(saved)
    monkeypatch.setattr(summary, "_MOST_AT_ONCE", 300)
    now = MKAUFS(300).fit(wrap(X))
    for fit in (late, saved):
        assert_allclose(fit.H_, now.H_, atol=1e-4)
        assert fit.alignment_ == pytest.approx(now.alignment_, rel=1e-4)


@pytest.mark.parametrize("order", "CF")
def test_an_array_of_mostly_zeros_is_fitted_in_sparse_form(order, monkeypatch):
    X = np.asarray((planted(200, 300, gap=5)[0] - 2).clip(min=0), order=order)
    dense = MKAUFS(6).fit(X)
    monkeypatch.setattr(sparse, "_SMALLEST_TO_CONVERT", 0)
    converted = sparse.sparse_if_quicker(open_matrix(X))
    assert np.array_equal(converted.matrix.toarray(), X)
    assert_allclose(MKAUFS(6).fit(X).scores_, dense.scores_, atol=1e-3)


def test_forward_selection_is_the_naive_one():
    (C, _, _), U, K = projected_inputs(m=12)
    values, vectors = torch.linalg.eigh(K[0])
    cross, prices = (vectors * values.clamp_min(0).sqrt()).T @ U, torch.linspace(1, 3, 12).double()
    picks, U, K, left = [], U.numpy(), K[0].numpy(), 11.0
    while open_ := [j for j in range(12) if j not in picks and prices[j] <= left]:
        before = naive.explained(K, U[:, picks], 0.5)
        gains = {
            j: (naive.explained(K, U[:, [*picks, j]], 0.5) - before) / prices[j] for j in open_
        }
        picks.append(max(gains, key=gains.get))
        left -= prices[picks[-1]]
    pool = Pool(None, None, None, cross / 0.5**0.5)
    stage, budget = (
        Stage(pool, C / 0.5, torch.zeros(12, dtype=int), len(picks), 0),
        Budget(prices, 11.0),
    )
    found = round_forward(stage, torch.ones_like(values), 1 / prices, budget)
    assert found.tolist() == picks


def test_the_factors_are_the_picks_and_their_decoder(X):
    fit, Z = MKAUFS(6).fit(X), zscore(X)
    assert np.array_equal(Z @ fit.W_, Z[:, fit.selected_])
    assert_allclose(
        Z @ fit.W_ @ fit.H_, (fit.reconstruct(fit.transform(X)) - X.mean(0)) / X.std(0), atol=1e-5
    )


@pytest.mark.parametrize("cls", [KAUFS, MKAUFS])
@pytest.mark.parametrize("init", ["greedy", "random"])
@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer, load_digits])
def test_ordinary_data_converges_without_a_warning(cls, init, load):
    fit = cls(0.5, init=init, random_state=0).fit(load().data[:400])
    assert (fit.stop_reason_, len(fit.objective_history_)) == ("converged", fit.n_iter_)
    assert np.isfinite(fit.objective_history_).all()
    if load is not load_iris:  # one stage, in which the penalty on W may outweigh what is gained
        assert fit.objective_history_[-1] < fit.objective_history_[0]


@pytest.mark.parametrize("init", ["greedy", "random"])
def test_the_updates_improve_on_the_start(init):
    X = np.repeat(normal(200, 20), 3, 1) + 0.3 * normal(200, 60, 2)
    before, after = (
        alignment_curve(KAUFS(20, kernel="linear", init=init, max_iter=n, random_state=0), X)[-1]
        for n in (0, 300)
    )
    assert after > 1.08 * before


def test_a_given_start_is_returned_or_refined(X, rng):
    W, H = rng.random((40, 5)), rng.random((5, 40))
    start = MKAUFS(5, init=(W, H), max_iter=0).fit(X)
    assert start.selected_.tolist() == np.argsort(-np.linalg.norm(W, axis=1))[:5].tolist()
    W[:2] = 0
    fit = MKAUFS(5, init=(W, H)).fit(X)
    assert set(fit.selected_) & MARKERS == {2, 3, 4, 5}  # zeros stay zero
    assert set(MKAUFS(5, init=(fit.W_, fit.H_)).fit(X).selected_) == set(fit.selected_)


def test_each_parameter_has_its_documented_effect(X):
    def fit(**parameters):
        return MKAUFS(6, **parameters).fit(X)

    def share(**parameters):
        return alignment_curve(MKAUFS(6, **parameters), X)[-1]

    best, *others = KAUFS(3, alpha=0).fit(X).selected_
    W = np.where(np.arange(40) == others[1], 100.0, 1.0)[:, None]
    firsts = [KAUFS(1, alpha=alpha, init=(W, W.T)).fit(X).selected_[0] for alpha in (0, 1)]
    assert firsts == [best, others[1]]  # with α, the picks follow the memberships
    assert share(beta=0) > share(beta=1) > share(beta=100)
    assert fit(gamma=1e-4).kernel_weights_.max() == 1
    assert_allclose(fit(gamma=1e4).kernel_weights_, 1 / 3, atol=1e-4)
    assert fit(tol=1e-7).n_iter_ > fit(tol=1).n_iter_
    with pytest.warns(ConvergenceWarning, match="max_iter=5"):
        assert fit(max_iter=5, tol=0).n_iter_ == 5


@pytest.mark.parametrize("name", ["alpha", "beta"])
@pytest.mark.parametrize("value", [0, 1e-9, 1e9])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_extreme_penalties_still_find_markers(X, name, value):
    assert set(MKAUFS(3, **{name: value}).fit(X).selected_) <= MARKERS


def test_picks_beyond_the_stages_are_informative_too():
    fit = MKAUFS(150).fit(planted(300, 400, informative=180)[0])
    assert fit.selected_.max() < 180
    assert np.argsort(-fit.scores_)[:150].tolist() == fit.selected_.tolist()
    assert (fit.scores_ >= 1).sum() == 150


@pytest.mark.parametrize("n_noise", [1, 10, 20])
def test_two_moons_among_noise(n_noise):
    found = [set(MKAUFS(2).fit(moons(n_noise, seed)).selected_) == {0, 1} for seed in range(10)]
    assert sum(found) >= 9


def test_blobs_among_noise(rng):
    X = np.hstack([make_blobs(600, 5, centers=4, random_state=0)[0], rng.random((600, 200))])
    assert set(MKAUFS(5).fit(X).selected_) == set(range(5))


@pytest.mark.parametrize("seed", range(5))
def test_six_markers_in_little_data(seed):
    assert set(MKAUFS(6).fit(planted(60, 100, seed=seed, gap=5)[0]).selected_) == MARKERS


def test_rare_features_are_not_loud(X, rng):
    rare = (rng.random((120, 300)) < 0.02) * rng.exponential(size=(120, 300))
    assert set(MKAUFS(6).fit(np.hstack([X, rare])).selected_) == MARKERS


@bounded
@pytest.mark.parametrize("shape", [(60, 100), (300, 40)])
@pytest.mark.parametrize("repeat", [np.repeat, lambda X, times, _: np.tile(X, (times, 1))])
@pytest.mark.parametrize("times", [2, 4, 40])
def test_repeated_rows_give_the_selection_of_the_distinct_ones(shape, repeat, times, alignment):
    X, selector = planted(*shape, gap=5)[0], KAUFS(10, alignment=alignment, max_samples=None)
    if times * len(X) > 2500:
        times = 8
    expected = selector.fit(X).selected_.tolist()
    assert selector.fit(repeat(X, times, 0)).selected_.tolist() == expected


def test_a_few_repeats_in_any_order_count_as_weight(rng):
    X = planted(60, 100, gap=5)[0]
    rows = rng.permutation(np.r_[range(60), [7] * 9, 11])
    expected = MKAUFS(10).fit(X, sample_weight=np.bincount(rows)).selected_
    assert MKAUFS(10).fit(X[rows]).selected_.tolist() == expected.tolist()


@bounded
@pytest.mark.parametrize(("times", "noise"), [(3, 0.1), (2, 0.01), (8, 0.2), ([1, 5] * 100, 0.1)])
def test_technical_replicates_do_not_spoil_the_graph(times, noise, alignment, rng):
    X = np.repeat(planted(200, 100, gap=6)[0], times, 0)
    fit = MKAUFS(6, alignment=alignment).fit(rng.permutation(X + rng.normal(0, noise, X.shape)))
    assert set(fit.selected_) == MARKERS


def test_a_few_tight_clusters_are_not_replicates():
    for centers, n_repeated in [(8, 0), (40, 80)]:
        X = make_blobs(120, 60, centers=centers, cluster_std=0.2, random_state=0)[0]
        rows = torch.arange(120)
        assert (
            find_replicates(torch.tensor(zscore(X)), rows >= 0, rows) != rows
        ).sum() == n_repeated


@pytest.mark.parametrize("wrap", [np.asarray, np.float32, scipy.sparse.csr_array])
@pytest.mark.parametrize("kernels", [None, "linear"])
def test_copies_count_once(wrap, kernels):
    X = planted(150, 100, gap=5)[0]
    copies = np.column_stack([X[:, 50], 273.15 - 1.8 * X[:, 50], X[:, 2] / 1000])
    fit, distinct = (MKAUFS(6, kernels=kernels).fit(wrap(A)) for A in (np.hstack([X, copies]), X))
    assert set(fit.selected_) == set(distinct.selected_)
    assert_allclose(np.sort(fit.scores_)[3:], np.sort(distinct.scores_), atol=2e-3)


def test_both_columns_of_a_coin_flip_count_once(rng):
    X, flips = planted(150, 100, 18, gap=4)[0], rng.integers(2, size=(150, 20))
    once, twice = (MKAUFS(6).fit(np.hstack([X, *more])) for more in ([flips], [flips, 1 - flips]))
    assert set(twice.selected_) == set(once.selected_)
    assert set(twice.selected_[:4]) < set(range(18))


def test_a_kept_copy_stands_for_its_original(X):
    X[:, 39] = -X[:, 0]
    assert set(MKAUFS(6, keep=[39]).fit(X).selected_) == {1, 2, 3, 4, 5, 39}


@pytest.mark.parametrize("cls", [KAUFS, MKAUFS])
@pytest.mark.parametrize(("size", "d"), [(3, 150), (4, 150), (5, 150), (3, 3000)])
def test_a_few_samples_against_a_few(cls, size, d):
    found = []
    for seed in range(5):
        X = normal(2 * size, d, seed)
        X[:size, : d // 10] += 8
        found.append((cls(10).fit(X).selected_ < d // 10).sum())
    assert np.mean(found) >= 8.5
