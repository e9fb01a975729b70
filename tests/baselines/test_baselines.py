import numpy as np
import pytest
from helpers import moons, normal, planted
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.preprocessing import minmax_scale

from torchkaufs import KAUFS, baselines
from torchkaufs.kernels import Polynomial

POSITIVE = np.abs(normal(20, 12))
J = np.ones((12, 12))


def random_start():
    start = KAUFS(3, alignment="unnormalized", max_iter=0, random_state=0).fit(POSITIVE)
    return start.W_, start.H_


def test_variance(X):
    assert_allclose(baselines.VarianceSelector(3).fit(X).scores_, X.var(0))


def test_random_is_uniform():
    draws = [baselines.RandomSelector(3, random_state=seed).fit(POSITIVE) for seed in range(400)]
    assert_allclose(np.mean([draw.get_support() for draw in draws], axis=0), 0.25, atol=0.08)


def test_laplacian_score_matches_its_definition(X):
    X = X.round()  # distances then tie exactly, or differ by far more than rounding
    squares = cdist(X, X, "sqeuclidean") + np.diag(np.full(len(X), np.inf))
    linked = squares <= np.sort(squares)[:, [4]]
    S = np.maximum(linked, linked.T) * np.exp(-cdist(X, X, "sqeuclidean") / (2 * 6.0**2))
    D = np.diag(S.sum(1))
    centred = X - S.sum(1) @ X / S.sum()
    expected = [f @ (D - S) @ f / (f @ D @ f) for f in centred.T]
    assert_allclose(-baselines.LaplacianScore(3, sigma=6.0).fit(X).scores_, expected, rtol=1e-4)


@pytest.mark.parametrize("degree", [None, 2])
def test_kmffs_matches_a_transcription(degree):
    K = POSITIVE.T @ POSITIVE if degree is None else (POSITIVE.T @ POSITIVE + 1) ** degree
    W, H = random_start()
    for _ in range(5):
        lengths = np.linalg.norm(W, axis=0)
        W, H = W / lengths, H * lengths[:, None]
        W = W * (K @ H.T + 50 * W) / (K @ W @ H @ H.T + 50 * W @ W.T @ W)
        H = H * (W.T @ K) / (W.T @ K @ W @ H)
    kernel = Polynomial(degree) if degree else "linear"
    fit = baselines.KMFFS(3, kernel=kernel, rho=50, max_iter=5, random_state=0).fit(POSITIVE)
    assert_allclose(fit.W_, W, rtol=1e-9)


def test_drfsmfmr_matches_a_transcription():
    (W, H), A = random_start(), POSITIVE.T @ POSITIVE
    for _ in range(5):
        W = W * np.sqrt((A @ H.T + 3 * W) / (A @ W @ (H @ H.T + 2 * np.ones((3, 3))) + 3 * J @ W))
        H = H * np.sqrt((W.T @ A + 4 * H) / (W.T @ A @ W @ H + 4 * H @ J))
    fit = baselines.DRFSMFMR(3, alpha=2, beta=3, gamma=4, max_iter=5, random_state=0)
    assert_allclose(fit.fit(POSITIVE).W_, W, rtol=1e-9)


def test_vcsdfs_reports_its_objective():
    fit = baselines.VCSDFS(3, rho=2.0, random_state=0).fit(POSITIVE)
    X, W = POSITIVE, fit.W_
    distance = np.sum((X @ X.T - X @ W @ W.T @ X.T) ** 2) / 2
    penalty = np.trace(J @ W @ W.T) - np.sum(W**2)
    assert fit.objective_history_[-1] == pytest.approx(distance + 2 * penalty)


@pytest.mark.parametrize("name", ["KMFFS", "SCFS", "DRFSMFMR", "VCSDFS"])
@pytest.mark.parametrize("shape", [(40, 15), (15, 40)])
def test_the_objective_descends_on_signed_data(name, shape):
    history = getattr(baselines, name)(4, random_state=0).fit(normal(*shape)).objective_history_
    assert history[-1] < history[0]
    assert (np.diff(history) <= 1e-6 * history[:-1]).all()


@pytest.mark.parametrize("d", [40, 200])
def test_scfs_finds_cluster_markers(d):
    fit = baselines.SCFS(3, n_clusters=3, random_state=0).fit(planted(d=d)[0])
    assert fit.selected_.max() < 6


def test_lscae_finds_the_moons():
    assert set(baselines.LSCAE(2, random_state=0).fit(moons(10, 0)).selected_) == {0, 1}


def test_the_concrete_autoencoder_covers_each_group_of_columns():
    X = np.repeat(normal(128, 3), 5, axis=1) + 0.1 * normal(128, 15, seed=1)
    fit = baselines.ConcreteAutoencoder(3, random_state=0).fit(X)
    assert set(fit.selected_ // 5) == {0, 1, 2}
    assert fit.objective_history_[-1] < fit.objective_history_[0] / 5


def test_minmax_scaling_is_scikit_learns(X, monkeypatch):
    seen, train = [], baselines.ConcreteAutoencoder._train
    monkeypatch.setattr(
        baselines.ConcreteAutoencoder, "_train", lambda *args: seen.append(args[1]) or train(*args)
    )
    X[:, 7], X[:, 0] = 3, -X[:, 0]
    baselines.LSCAE(3, epochs=1, scaling="minmax").fit(X)
    np.testing.assert_allclose(seen[0], minmax_scale(X), atol=1e-6)
    with pytest.raises(ValueError, match="scaling must be one of"):
        baselines.LSCAE(3, scaling="unit").fit(X)
