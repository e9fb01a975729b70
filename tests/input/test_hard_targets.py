"""Interactions, rare classes, few labels, replicates and survival."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import drawing, normal
from numpy.testing import assert_allclose
from scipy.stats import CensoredData, ecdf
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from torchkaufs import MKAUFS
from torchkaufs._input.known.survival import martingale_residuals
from torchkaufs._projected import target
from torchkaufs._projected.likelihood import softmax_forward_selection
from torchkaufs._projected.refinement import keeps_rare_classes


def picks(X, y, k, supervised=True, **options):
    return set(MKAUFS(k, supervised=supervised, **options).fit(X, y).selected_)


@pytest.mark.parametrize("k", [2, 4, 30])
@pytest.mark.parametrize("effect", [lambda a, b: a * b > 0, lambda a, b: a**2 + b**2])
def test_columns_that_matter_together_or_by_size(effect, k):
    X = normal(900, 200)
    assert picks(X, effect(X[:, 10], X[:, 14]), k) >= {10, 14}


def test_an_interaction_beside_plain_effects_and_a_kept_column():
    X = normal(900, 100)
    y = X[:, 10] * X[:, 14] + X[:, 3] + X[:, 50]
    assert picks(X, y, 4) == {3, 10, 14, 50}
    assert picks(X, y, 5, keep=[70]) == {3, 10, 14, 50, 70}
    assert not picks(X, y, 4, exclude=[10]) & {10}


def test_columns_that_only_tell_subjects_apart_are_not_picked():
    y, X = np.arange(60).repeat(15) % 2, normal(900, 150)
    X[:, :10] += 1.5 * y[:, None]
    X[:, 10:60] = normal(60, 50, 1).repeat(15, 0) + 0.3 * X[:, 10:60]
    assert picks(X, y, 6) <= set(range(10))


def test_replicates_are_mostly_held_out_together():
    points = normal(40, 20).repeat(15, 0) + 0.2 * normal(600, 20, 1)
    shares = (
        target.held_out_rows(torch.tensor(points), torch.ones(600) > 0).view(40, 15).float().mean(1)
    )
    assert (shares % 1 == 0).sum() >= 20  # of single rows, hardly any would
    assert 0.15 < shares.mean() < 0.55


def test_labelled_repeats_count_as_weight():
    X, counts = normal(150, 30), 1 + np.arange(150) % 4
    y = X[:, 3] + normal(150, 1, 1)[:, 0]
    repeated = MKAUFS(8, supervised=True).fit(X.repeat(counts, 0), y.repeat(counts))
    weighted = MKAUFS(8, supervised=True).fit(X, y, counts)
    assert_allclose(repeated.scores_, weighted.scores_, atol=1e-3)


def confusable():
    """Columns 0 to 7 each tell two pairs of classes apart. Only 8 to 11 tell within the pairs."""
    y, X = np.arange(1500) % 4, normal(1500, 30)
    X[:, :8] += 2.5 * (y // 2)[:, None]
    X[:, 8:12] += np.array([1.2, 0.9, 0.65, 0.45]) * (y % 2)[:, None]
    return X, y


def test_the_score_tests_pick_as_refitted_logistic_regressions_do():
    X = normal(4000, 12) + 0.5 * normal(4000, 1, 1)
    logits = X[:, [7, 2, 9, 4]] @ np.array([[2, 0, 0], [0, 1.2, 0], [0, 0, -0.7], [0.4, 0, 0]])
    y, expected = (logits + drawing(2).gumbel(size=logits.shape)).argmax(1), []

    def loss(j):
        columns = X[:, [*expected, j]]
        return log_loss(y, LogisticRegression().fit(columns, y).predict_proba(columns))

    for _ in range(4):
        expected.append(min(set(range(12)) - set(expected), key=loss))
    U, Y, rows = torch.tensor(X), torch.eye(3).double()[y], torch.ones(4000).double()
    assert softmax_forward_selection(U, Y, rows, torch.zeros(12, dtype=int), 4).tolist() == expected


def test_picks_turn_to_the_classes_that_are_still_confused(monkeypatch):
    X, y = confusable()
    assert picks(X, y, 7) >= {8, 9, 10, 11}
    monkeypatch.setattr(target, "_MOST_CLASSES", 0)
    assert not picks(X, y, 7) >= {8, 9, 10, 11}


def test_a_rare_class_keeps_its_marker_though_elimination_would_tell_it():
    y = torch.tensor(np.repeat(range(3), [988, 6, 6]))
    Y = torch.eye(3)[y] - torch.eye(3)[y].mean(0)
    U = Y / Y.norm(dim=0)
    assert keeps_rare_classes(U[:, [1, 2]], U, Y[:, 1:])
    assert not keeps_rare_classes(U[:, [0, 1]], U, Y[:, 1:])


@pytest.mark.parametrize("seed", range(4))
def test_a_class_of_six_rows_gets_its_marker(seed):
    y, X = np.repeat(range(6), [1000, 600, 380, 8, 6, 6]), normal(2000, 120, seed)
    for c in range(3):
        X[y == c, 15 * c : 15 * c + 15] += 2
        X[y == 3 + c, 100 + c] += 6
    assert picks(X, y, 10) >= {100, 101, 102}


@pytest.mark.parametrize("of_structure", [0, 1.4])
def test_unlabelled_rows_do_not_hide_what_the_labelled_ones_show(of_structure):
    X, factors = normal(3000, 60), normal(3000, 3, 1)
    X[:, 30:] += 2 * factors @ normal(3, 30, 2)
    y = X[:, [3, 17, 29]].sum(1) + of_structure * factors[:, 0]
    assert picks(X, np.where(np.arange(3000) < 100, y, np.nan), 5) >= {3, 17, 29}


@pytest.fixture
def trial(rng):
    """Columns 3, 17 and 29 set the hazard, and column 40 the censoring."""
    X = normal(700, 60)
    death = rng.exponential(np.exp(-0.7 * X[:, [3, 17, 29]].sum(1)))
    lost = rng.exponential(2 * np.exp(1.5 * X[:, 40]))
    return X, death < lost, np.minimum(death, lost)


def test_survival_finds_the_hazard_and_not_the_censoring(trial):
    X, event, time = trial
    record = np.rec.fromarrays([time, event], names="days,died")
    assert MKAUFS(3, supervised=True).fit(X, record).target_kind_ == "survival"
    assert picks(X, record, 3) == {3, 17, 29}
    for y in (np.c_[event, time], pd.DataFrame({"t": time, "e": event})):
        assert picks(X, y, 3, "survival") == {3, 17, 29}
    assert 40 in picks(X, event, 3)


def test_the_residuals_follow_scipys_survival_curve(trial):
    _, event, time = trial
    survival = ecdf(CensoredData.right_censored(time, ~event)).sf.evaluate(time)
    hazard, is_early = event - martingale_residuals(np.c_[event, time])[:, 0], survival > 0.3
    assert_allclose(hazard[is_early], -np.log(survival[is_early]), atol=0.01)


def test_survival_against_a_cox_lasso():
    datasets = pytest.importorskip("sksurv.datasets")
    from sksurv.linear_model import CoxnetSurvivalAnalysis, CoxPHSurvivalAnalysis

    X, y = datasets.load_whas500()
    X = X.astype(float).to_numpy()
    X = np.hstack([(X - X.mean(0)) / X.std(0), normal(500, 100)])
    path = CoxnetSurvivalAnalysis(l1_ratio=1.0).fit(X[::2], y[::2]).coef_
    lasso = np.argsort(-(path != 0).sum(1))[:4]

    def concordance(columns):
        model = CoxPHSurvivalAnalysis(alpha=1).fit(X[::2, columns], y[::2])
        return model.score(X[1::2, columns], y[1::2])

    assert concordance(list(picks(X[::2], y[::2], 4))) > concordance(lasso) - 0.04 > 0.65


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (np.ones(40), "two columns"),
        (np.c_[np.arange(40), np.arange(40)], "1 if seen"),
        (np.c_[np.ones(40), np.arange(40) - 1], "row 0 has -1"),
        (np.c_[np.zeros(40), np.arange(40)], "no event"),
    ],
)
def test_a_bad_survival_target_is_named(y, cause):
    with pytest.raises(ValueError, match=cause):
        picks(normal(40, 5), y, 2, "survival")
