"""`choose_k`, and `compare` with panels and supervised selectors."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from helpers import drawing, normal, planted
from numpy.testing import assert_allclose
from sklearn.feature_selection import SelectFpr
from sklearn.kernel_ridge import KernelRidge
from torch.utils.data import TensorDataset

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.evaluation import choose_k, clustering_scores, compare, nearest_neighbor_accuracy
from torchkaufs.evaluation._ridge import estimates, tangent_kernel

X, Y = planted(150, 40)
NOISE, COINS = normal(160, 3000), drawing(1).permutation(160) % 2


def test_the_kernel_is_that_of_a_wide_network():
    points, generator = torch.tensor(normal(5, 3)), torch.Generator().manual_seed(0)
    lengths = points.square().sum(1)
    inputs = torch.cat([points, (lengths.mean() / 4).sqrt().expand(5, 1)], 1)
    hidden = inputs @ torch.randn(4, 400_000, generator=generator, dtype=torch.float64)
    is_on = (hidden > 0).double()
    products = (hidden.relu() @ hidden.relu().T + (inputs @ inputs.T) * (is_on @ is_on.T)) / 400_000
    kernel = tangent_kernel(points @ points.T, lengths).triu()
    assert_allclose(kernel / (2 * np.pi), products.triu(), atol=0.02 * products.max())


def test_the_judge_is_weighted_kernel_ridge_regression():
    points, Y = torch.tensor(normal(1100, 3)), torch.tensor(normal(900, 2, 1))
    gram, weights = points @ points.T, torch.linspace(0.5, 1.5, 900).double()
    K = tangent_kernel(gram, gram.diagonal()).triu().numpy()
    K = K + np.triu(K, 1).T
    model = KernelRidge(alpha=0.1 * K.diagonal()[:900].mean(), kernel="precomputed")
    expected = model.fit(K[:900, :900], Y.numpy(), weights.numpy()).predict(K[900:, :900])
    assert_allclose(estimates(gram[:, :900], gram.diagonal(), Y, weights), expected, atol=1e-6)


def test_k_is_the_number_of_columns_that_y_needs():
    data = normal(1200, 30)
    choice = choose_k(MKAUFS(25, supervised=True), data, data[:, :4].sum(1))
    assert (choice.k, choice.metric, choice.ks.tolist()) == (4, "R²", [1, 2, 3, 4, 6, 10, 16, 25])
    assert_allclose(choice.scores[:4], [0.25, 0.5, 0.75, 1], atol=0.15)
    assert str(choice).splitlines()[4].endswith("chosen")
    assert (choice.to_frame()["error"] > 0).all()


@pytest.mark.parametrize(
    "given",
    [
        (X, np.array(list("abc"))[Y]),
        (scipy.sparse.csr_array(X), np.where(np.arange(150) % 2, Y, np.nan)),
        (TensorDataset(torch.tensor(X), torch.tensor(Y)),),
    ],
)
def test_a_few_markers_are_enough(given):
    selector = MKAUFS(30)
    choice = choose_k(selector, *given)
    assert 2 <= choice.k <= 6
    assert choice.scores.max() > 0.95
    assert not hasattr(selector, "selected_")


def test_a_bound_above_the_columns_that_vary_is_no_cause_for_a_warning(recwarn):
    padded = np.hstack([X[:, :8], np.ones((150, 4))])
    assert choose_k(MKAUFS(12), padded, Y).k <= 8
    assert not recwarn.list


def test_wild_cells_do_not_blind_the_judge():
    dirty = np.where(normal(150, 40, 1) > 2.2, -9999, X)
    with pytest.warns(UserWarning, match="-9999") as caught:
        assert choose_k(MKAUFS(6), dirty, Y).scores[-1] > 0.88
    assert len(caught) == 1


def test_one_fit_for_each_fold_and_none_sees_its_own_labels(monkeypatch):
    fits, fit = [], MKAUFS.fit
    monkeypatch.setattr(
        MKAUFS, "fit", lambda self, X, y, **_: fits.append(len(y)) or fit(self, X, y)
    )
    choice = choose_k(MKAUFS(25, supervised=True), NOISE, COINS)
    assert fits == [128] * 5
    assert choice.scores.mean() < 0.62


def test_groups_kept_features_and_a_budget_bound_the_curve():
    assert choose_k(KAUFS(6, feature_groups=np.arange(40) // 2), X, Y).ks[-1] == 6
    assert choose_k(KAUFS(10, keep=range(30, 35)), X, Y).ks.tolist() == [5, 6, 10]
    assert choose_k(KAUFS(20, feature_costs=[2] * 40, budget=9), X, Y).ks[-1] == 4


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (None, "takes labels"),
        (Y[1:], "149 rows"),
        (0 * Y, "one class"),
        ([0, 1] + [None] * 148, "10 labelled"),
    ],
)
def test_bad_labels(y, message):
    with pytest.raises(ValueError, match=message):
        choose_k(KAUFS(3), X, y)


def test_compare_gives_no_credit_for_fitting_noise(short_training):
    selectors = [MKAUFS(30, supervised=True), SelectFpr(alpha=0.05), KAUFS(30)]
    assert clustering_scores(selectors[1].fit_transform(NOISE, COINS), COINS)[0].mean() > 0.85
    table = compare(selectors, NOISE, COINS, network=True, controls=False, n_runs=3, verbose=False)
    frame = table.to_frame()
    assert frame["supervised"].tolist() == [True, True, False]
    assert frame[["acc", "nn", "test_accuracy"]].mean(axis=1).max() < 0.68
    lines = str(table).splitlines()
    assert ["(supervised)" in line for line in lines[1:4]] == [True, True, False]
    names = [line.split(" = ")[0] for line in lines[-3:]]
    assert names == ["MKAUFS (supervised)", "SelectFpr (supervised)", "KAUFS"]


def test_compare_credits_real_labels():
    data, y = X.copy(), np.arange(150) // 75
    data[:, 39] += 6 * y
    pairs = TensorDataset(torch.tensor(data), torch.tensor(y))
    rows = compare([KAUFS(1, supervised=True), KAUFS(1)], pairs, n_runs=3, verbose=False).rows
    assert rows[0]["nn"] > 0.9 > 0.75 > rows[1]["nn"]
    with pytest.raises(ValueError, match="requires y"):
        compare([KAUFS(1, supervised=True)], data)


def test_panels_stand_beside_the_selectors():
    frame, panels = pd.DataFrame(X).add_prefix("g"), {"good": ["g0", 1, "g2"], "bad": [9, 10]}
    table = compare([KAUFS(3)], frame, Y, panels=panels, n_runs=2, verbose=False)
    assert [(row["selector"], row["k"]) for row in table.rows[:5]] == [
        *(("KAUFS", 3), ("good", 3), ("bad", 2), ("random", 2), ("random", 3))
    ]
    assert table.rows[1]["nn"] == nearest_neighbor_accuracy(X[:, :3], Y)
    assert len(compare([], X, panels={"a": [0]}, controls=False).rows) == 1
    for panel, message in [(["TP53"], "'p' names 'TP53'"), ([], "empty"), ([40], "from 0 to 39")]:
        with pytest.raises(ValueError, match=message):
            compare([KAUFS(3)], frame, panels={"p": panel})
