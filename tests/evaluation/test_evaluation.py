from itertools import combinations, permutations

import matplotlib
import naive
import numpy as np
import pytest
import scipy.sparse
import torch
from helpers import drawing, normal, planted
from scipy.stats import zscore
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.metrics import normalized_mutual_info_score
from sklearn.neighbors import NearestNeighbors

from torchkaufs import KAUFS, MKAUFS, evaluation
from torchkaufs._core import memory
from torchkaufs.baselines import VarianceSelector
from torchkaufs.baselines._kmeans import lloyd

matplotlib.use("Agg")


@pytest.mark.parametrize("seed", range(5))
def test_acc_and_nmi(seed):
    true, predicted = drawing(seed).integers(0, [[4], [1 + seed % 4]], (2, 50))
    best = max(np.mean(np.array(match)[predicted] == true) for match in permutations(range(4)))
    assert evaluation.clustering_accuracy(true.astype(str), predicted) == pytest.approx(best)
    nmi = normalized_mutual_info_score(true, predicted, average_method="geometric")
    assert evaluation.normalized_mutual_info(true, predicted) == pytest.approx(nmi)


def test_red_matches_its_definition_in_blocks(monkeypatch):
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 10_000)
    X = normal(80, 6) * 1e3 + 1e6
    X[:, 1], X[:, 2], X[:, 3] = np.sin(X[:, 0] / 1e3), 7.0, X[:, 4] > 1e6
    pairs = [naive.distance_correlation(a, b) for a, b in combinations(X.T, 2)]
    assert evaluation.redundancy_rate(X) == pytest.approx(np.mean(pairs), abs=1e-6)


def test_nearest_neighbour_accuracy_matches_scikit_learn(monkeypatch):
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 1000)
    X, y = planted()
    nearest = NearestNeighbors(n_neighbors=1).fit(zscore(X)).kneighbors()[1][:, 0]
    assert evaluation.nearest_neighbor_accuracy(X, y) == np.mean(y[nearest] == y)


def test_kmeans_matches_scikit_learn():
    X = normal(200, 4)
    starts = X[:15].reshape(3, 5, 4)
    for labels, start in zip(lloyd(torch.tensor(X), torch.tensor(starts)), starts, strict=True):
        assert np.array_equal(labels, KMeans(5, init=start, n_init=1, tol=0).fit_predict(X))
    X, y = (part[:400] for part in load_digits(return_X_y=True))
    theirs = [KMeans(10, n_init=1, random_state=seed).fit_predict(X) for seed in range(60)]
    expected = np.mean([evaluation.clustering_accuracy(y, run) for run in theirs])
    assert evaluation.clustering_scores(X, y, n_runs=60)[0].mean() == pytest.approx(
        expected, abs=0.03
    )


def test_compare_ranks_a_good_selection_above_random(capsys, short_training):
    X, y = planted()
    table = evaluation.compare({"ours": MKAUFS(3)}, X, y, network=True)
    frame = table.to_frame()
    assert list(frame.index) == ["ours", "random", "all features"]
    for metric in ("acc", "nmi", "nn", "test_accuracy"):
        assert frame.loc["ours", metric] > frame.loc["random", metric] + 0.2
    assert frame.loc["all features", "reconstruction"] < frame.loc["ours", "reconstruction"]
    assert f"{100 * frame.loc['ours', 'acc']:.1f} ± " in str(table)
    assert "1/1" in capsys.readouterr().err


@pytest.mark.parametrize("wrap", [np.asarray, torch.tensor, scipy.sparse.csr_array])
def test_compare_hides_the_labels_and_the_test_rows(X, wrap, short_training):
    seen = []

    class Spy(VarianceSelector):
        def fit(self, X, y=None):
            seen.append((X.shape[0], y))
            return super().fit(X)

    evaluation.compare([Spy(3)], wrap(X), planted()[1], network=True, controls=False)
    assert seen == [(120, None)] + [(96, None)] * 5


def test_compare_without_labels(X):
    table = evaluation.compare([KAUFS(3), KAUFS(5)], X)
    assert list(table.to_frame().columns) == ["k", "red", "seconds"]
    assert [row["k"] for row in table.rows] == [3, 5, 3, 5, 40]


@pytest.mark.parametrize(
    ("y", "cause"), [([0, 1], "but X has 120"), ([np.nan] * 120, "no known value")]
)
def test_compare_refuses_bad_labels(X, y, cause):
    with pytest.raises(ValueError, match=cause):
        evaluation.compare([KAUFS(3)], X, y)


def test_the_plots_draw_the_fitted_values():
    X, y = planted()
    fit, table = MKAUFS(4).fit(X), evaluation.compare([KAUFS(5), KAUFS(2)], X, y)
    line = evaluation.plot_metric(table, "nn").lines[0]
    assert line.get_xydata().tolist() == [[row["k"], 100 * row["nn"]] for row in table.rows[1::-1]]
    assert np.array_equal(
        evaluation.plot_convergence(fit).lines[0].get_ydata(), fit.objective_history_
    )
    bars = evaluation.plot_kernel_weights(fit).patches
    assert [bar.get_width() for bar in bars] == list(fit.kernel_weights_)
    dots = evaluation.plot_pixels(fit, X[0].reshape(5, 8)).collections[0].get_offsets()
    assert {8 * row + column for column, row in dots} == set(fit.selected_)
    ax = evaluation.plot_sensitivity([1, 2], [1, 2, 3], [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
    assert {text.get_position(): text.get_text() for text in ax.texts}[2, 0] == "30"
