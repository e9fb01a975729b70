"""Pooled scores, their intervals, and whether they are more than luck."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import drawing, normal, planted
from sklearn import metrics
from sklearn.feature_selection import SelectFpr
from sklearn.model_selection import (
    KFold,
    LeaveOneGroupOut,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.baselines import RandomSelector, VarianceSelector
from torchkaufs.evaluation import _resampling, choose_k, compare, report
from torchkaufs.evaluation._folds import Folds
from torchkaufs.evaluation._permutations import permutation
from torchkaufs.evaluation._score_names import is_for_numbers
from torchkaufs.evaluation._task import Setting, Task

QUIET = {"controls": False, "n_runs": 1, "verbose": False}
GROUPS = np.arange(200) // 10
SPLITTERS = {
    "shuffled": {},
    "a count": {"cv": 3},
    "in order": {"cv": KFold(4)},
    "repeated": {"cv": RepeatedKFold(n_splits=2, n_repeats=2, random_state=0)},
    "one split": {"cv": ShuffleSplit(1, test_size=0.6, random_state=0)},
    "time": {"cv": TimeSeriesSplit(3)},
    "groups": {"groups": GROUPS},
    "each group": {"groups": GROUPS // 2, "cv": LeaveOneGroupOut()},
}
AT_CHANCE = {
    "balanced_accuracy": 0.5,
    "accuracy": 0.5,
    "roc_auc": 0.5,
    "average_precision": 0.5,
    "f1": 0.5,
    "f1_macro": 0.5,
    "matthews_corrcoef": 0,
}


def scored(X, y, **options):
    """The row of a table for all the columns of X."""
    return compare([], X, y, panels={"all": range(X.shape[1])}, **QUIET, **options)


def folds_of(X, y, **setting):
    return Folds(Task.of(X, y, Setting(**setting), None, None))


@pytest.mark.parametrize("splitter", SPLITTERS)
def test_noise_scores_near_chance_under_every_splitter_and_scoring(splitter):
    X = normal(200, 4)
    coins = drawing(1).permutation(200) % 2
    for scoring, chance in AT_CHANCE.items():
        (row,) = scored(X, coins, scoring=scoring, **SPLITTERS[splitter]).rows
        assert abs(row["score"] - chance) < (0.3 if chance == 0 else 0.17), scoring
    time = drawing(2).exponential(size=200)
    survival = np.rec.fromarrays([coins == 1, time])
    assert abs(scored(X, survival, **SPLITTERS[splitter]).rows[0]["score"] - 0.5) < 0.15
    for y, scoring in [(time, "r2"), (time, "neg_mean_absolute_error"), (coins, "neg_log_loss")]:
        table = scored(X, y, scoring=scoring, **SPLITTERS[splitter])
        assert table.chance - 0.7 < table.rows[0]["score"] < table.chance + 0.05, scoring


def test_every_scoring_works_or_says_why_not(monkeypatch):
    monkeypatch.setattr(_resampling, "_RESAMPLES_IF_SLOW", 5)
    X, y = planted(60, 4, 3)
    counts = drawing(1).poisson(np.exp(X[:, 0] / 3))
    refused = {}
    for name in metrics.get_scorer_names():
        labels = counts if is_for_numbers(name) else y == 1
        try:
            (row,) = scored(X, labels, scoring=name, cv=2).rows
        except ValueError as error:
            refused[name] = str(error)
        else:
            assert np.isfinite(row["score"]), name
    assert "It must be above 0" in refused.pop("neg_mean_gamma_deviance")
    assert "divide by 0" in refused.pop("positive_likelihood_ratio", "divide by 0")
    for name, why in refused.items():
        assert (name.endswith("_samples"), "one label for each row" in why) == (True, True), why
    with pytest.raises(ValueError, match="has 3 columns, while this score takes one"):
        scored(X, X[:, :3] > 1, scoring="f1_macro")
    with pytest.raises(ValueError, match="Name it with pos_label, or use 'f1_macro'"):
        scored(X, y, scoring="f1")
    assert scored(X, X[:, 0] + X[:, 1], scoring="neg_max_error", sample_weight=y + 1).chance < -3


@pytest.mark.parametrize("cv", [None, LeaveOneGroupOut()])
def test_two_positive_groups_of_noise_are_not_recognised(cv):
    choice = choose_k(VarianceSelector(6), normal(200, 6), GROUPS < 2, groups=GROUPS, cv=cv)
    assert abs(choice.scores.mean() - 0.5) < 0.1
    assert choice.interval[0] < 0.5 < choice.interval[1]


@pytest.mark.parametrize("cv", [None, LeaveOneGroupOut()])
def test_donors_with_one_age_each_are_scored_together(cv):
    donors = np.arange(80) // 10
    age = np.linspace(20.5, 80, 8)[donors]
    X = normal(80, 3) + age[:, None] / 5
    choice = choose_k(VarianceSelector(3), X, age, groups=donors, cv=cv)
    assert 0.8 < choice.score < 1
    assert choice.above_chance
    assert choice.interval[0] > -0.5


@pytest.mark.parametrize("scoring", ["matthews_corrcoef", "f1", "roc_auc_ovr", "neg_log_loss"])
def test_one_diagnosis_for_each_patient_left_out_in_turn(scoring):
    X = normal(200, 3) + 3 * (GROUPS % 2)[:, None]
    table = scored(X, GROUPS % 2, groups=GROUPS, cv=LeaveOneGroupOut(), scoring=scoring)
    assert table.rows[0]["score"] > (-0.15 if scoring == "neg_log_loss" else 0.93)


@pytest.mark.parametrize(
    ("case", "control", "wrap"), [("case", "control", np.array), (1, 2, np.array), (2, 10, list)]
)
def test_the_positive_class_is_one_or_the_rarer_and_is_named(case, control, wrap):
    is_case = np.arange(300) % 10 == 0
    X = normal(300, 2) + 0.5 * is_case[:, None]
    y = wrap([case if flag else control for flag in is_case])
    table = scored(X, y, scoring="average_precision")
    assert table.rows[0]["score"] < 0.45
    assert table.chance == pytest.approx(0.1)
    assert f"average precision of the class {case!r}" in str(table)
    other = scored(X, y, scoring="average_precision", pos_label=control)
    assert (other.rows[0]["score"] > 0.85, other.pos_label) == (True, control)
    with pytest.raises(ValueError, match="pos_label='x' is not a class of y"):
        scored(X, y, scoring="f1", pos_label="x")


def test_one_is_positive_even_if_it_is_the_commoner_class():
    y = (np.arange(100) % 5 > 0).astype(int)
    choice = choose_k(VarianceSelector(1), normal(100, 1) + 4 * y[:, None], y, scoring="recall")
    assert (choice.pos_label, choice.above_chance) == (1, True)
    assert "recall of the class 1" in str(choice)


@pytest.mark.parametrize("scoring", [None, "average_precision"])
def test_a_sample_weighs_what_all_the_rows_do(scoring):
    y = np.arange(50_000) % 500 == 0
    X = normal(50_000, 1) + 2 * y[:, None]
    folds = folds_of(X, y, scoring=scoring)
    assert len(folds.rows) <= 25_000
    assert y[folds.rows].sum() == 100
    assert np.average(y[folds.rows], weights=folds.weights) == pytest.approx(0.002)
    if scoring:
        pooled = folds.pooled_score(np.hstack([-X, X])[folds.rows])
        assert pooled == pytest.approx(metrics.average_precision_score(y, X), abs=0.04)


def test_given_test_folds_stay_whole():
    X = normal(50_000, 1)
    folds = folds_of(X, X[:, 0], cv=TimeSeriesSplit(test_size=60))
    assert folds.rows.tolist() == list(range(49_700, 50_000))


def test_the_score_allows_for_the_choice_of_k(capsys):
    choices = [
        choose_k(RandomSelector(64), normal(60, 70, seed), np.arange(60) % 2, random_state=seed)
        for seed in range(20)
    ]
    assert np.mean([choice.scores.max() for choice in choices]) > 0.56
    assert np.mean([choice.score for choice in choices]) < 0.535
    assert sum(choice.above_chance for choice in choices) <= 3
    assert sum(c.interval[0] < 0.5 < c.interval[1] for c in choices) >= 17
    assert min(choice.errors.min() for choice in choices) > 0.03
    assert all(("may be luck" in str(c)) != c.above_chance for c in choices)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_eighty_percent_on_200_rows_needs_no_permutations(seed, capsys):
    y = np.arange(200) % 2
    X = normal(200, 20, seed)
    X[:, 7] += 0.8416 * (2 * y - 1)
    choice = choose_k(MKAUFS(6, supervised=True), X, y, verbose=True)
    assert choice.above_chance
    assert choice.interval[0] < 0.79 < choice.interval[1] < choice.interval[0] + 0.25
    assert "Permuting" not in capsys.readouterr().err


@pytest.mark.parametrize(("n_groups", "is_above"), [(4, False), (12, True)])
def test_a_perfect_score_on_few_groups_is_put_to_permutations(n_groups, is_above, capsys):
    """Of the ways to label four groups, a third are as easy to learn as the true one."""
    groups = np.arange(n_groups).repeat(4)
    X = normal(len(groups), 1) + 20 * (groups % 2)[:, None]
    with pytest.warns(UserWarning, match="nearly is") if is_above else np.errstate():
        choice = choose_k(VarianceSelector(1), X, groups % 2, groups=groups, verbose=True)
    assert (choice.score, choice.above_chance) == (1, is_above)
    assert choice.interval[0] < 0.8
    assert "Permuting" in capsys.readouterr().err


def test_a_supervised_selector_is_fitted_again_under_each_permutation(monkeypatch):
    seen = []
    fit = MKAUFS.fit

    def spy(self, X, y, **options):
        seen.append(tuple(y.classes[0]))
        return fit(self, X, y, **options)

    monkeypatch.setattr(MKAUFS, "fit", spy)
    groups = np.arange(4).repeat(4)
    X = normal(16, 3) + 20 * (groups % 2)[:, None]
    assert not choose_k(MKAUFS(1, supervised=True), X, groups % 2, groups=groups).above_chance
    assert len(seen) >= 12
    assert set(seen[4:]) - set(seen[:4])


def test_permutations_keep_groups_confounders_gaps_and_drift(rng):
    X = normal(200, 2)
    uneven = np.sort(rng.integers(20, size=200))
    y = np.where(np.arange(200) % 9, uneven % 2, np.nan)
    moved = y[permutation(folds_of(X, y, groups=uneven), rng)]
    assert np.array_equal(np.isnan(moved), np.isnan(y))
    assert (pd.Series(moved).groupby(uneven).nunique() == 1).all()
    assert not np.array_equal(moved, y, equal_nan=True)

    donors = permutation(folds_of(X, X[:, 0], confounders=GROUPS % 3), rng)
    assert sorted(donors) == list(range(200)) != donors.tolist()
    assert np.array_equal(GROUPS[donors] % 3, GROUPS % 3)

    donors = permutation(folds_of(X, X[:, 0].cumsum(), cv=TimeSeriesSplit()), rng)
    assert (np.diff(donors) != 1).sum() == 1


def test_chance_is_what_the_confounders_alone_score(tmp_path):
    batch = np.arange(300) % 2
    y = np.where(np.arange(300) % 40 < 34, batch, 1 - batch)
    X = normal(300, 12) + batch[:, None]
    choice = choose_k(MKAUFS(6), X, y, confounders=batch)
    assert (choice.chance, choice.above_chance) == (pytest.approx(0.86, abs=0.01), False)
    assert choice.score > 0.6
    assert "the confounders alone score 0.86" in str(choice)
    table = compare([MKAUFS(6)], X, y, confounders=batch, n_runs=1, verbose=False)
    assert table.to_frame()["score"]["confounders alone"] == choice.chance
    report(MKAUFS(6), X, tmp_path / "r.html", y, confounders=batch)
    lead = (tmp_path / "r.html").read_text("utf-8").split("<h2>")[0]
    assert "may be luck, as the confounders alone score 86.0%" in lead

    X[:, 0] += 5 * y
    assert choose_k(MKAUFS(2, supervised=True), X, y, confounders=batch).above_chance


def test_a_column_that_leads_a_drifting_series_beats_its_past():
    y = normal(300, 1)[:, 0].cumsum() / 10 + normal(300, 1, 1)[:, 0]
    X = y[:, None] + 0.4 * normal(300, 2, 2)
    assert choose_k(VarianceSelector(2), X, y, cv=TimeSeriesSplit()).above_chance


def test_the_three_tools_make_the_same_predictions(tmp_path):
    X, y = planted(150, 30, gap=1.5)
    options = {"scoring": "f1", "pos_label": 2, "sample_weight": 1 + np.arange(150) % 4}
    choice = choose_k(MKAUFS(12, supervised=True), X, y, **options)
    (row,) = compare([MKAUFS(12, supervised=True)], X, y, **options, **QUIET).rows
    assert (row["score"], row["error"]) == pytest.approx((choice.scores[-1], choice.errors[-1]))
    report(MKAUFS(12, supervised=True), X, tmp_path / "r.html", y, **options)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert f"These 12 columns reach {row['score']:.1%} (F1 of the class 2; 95%" in page


def test_weights_count_in_the_score_and_rows_of_weight_zero_are_absent():
    X, y = planted(160, 4, 3, gap=6)
    y[:40] = (y[:40] + 1) % 3
    weights = np.where(np.arange(160) < 40, 0.01, 1)
    assert scored(X, y).rows[0]["score"] < 0.8
    assert scored(X, y, sample_weight=weights).rows[0]["score"] > 0.95
    without = scored(X[40:], y[40:]).rows
    assert scored(X, y, sample_weight=weights.round()).rows == without


def test_compare_reads_whole_quantities_as_choose_k_does():
    X = normal(800, 3)
    ages = (50 + 7 * X.sum(1)).round().astype(int)
    with pytest.warns(UserWarning, match="read as numbers"):
        table = scored(X, ages)
    assert (table.metric, table.rows[0]["score"] > 0.9) == ("R²", True)


def test_compare_marks_each_difference_and_explains_itself():
    X, y = planted(450, 12, gap=1.5)
    panels = {"few": [0, 1, 2], "same": [2, 1, 0], "more": range(6), "noise": [9, 10, 11]}
    table = compare([], X, y, panels=panels, **QUIET)
    assert [row.get("outcome") for row in table.rows] == [None, "tie", "win", "loss"]
    assert table.rows[3]["difference"] == table.rows[3]["score"] - table.rows[0]["score"]
    assert table.rows[1]["difference_error"] == 0 < table.rows[1]["error"]
    lines = str(compare([MKAUFS(3, beta=0.5), VarianceSelector(3)], X, y, **QUIET)).splitlines()
    assert re.match(r"selector +k +score % +difference %", lines[0])
    assert re.search(r" \d\d\.\d ± \d\.\d +[+-]?\d+\.\d ± \d+\.\d (win|tie|loss)", lines[2])
    assert "MKAUFS = MKAUFS(beta=0.5, n_features_to_select=3)" in lines


def test_the_error_covers_a_selectors_luck_with_its_seed():
    y = np.arange(600) % 2
    X = normal(600, 2) + np.outer(y, [5, 0])
    selectors = {seed: RandomSelector(1, random_state=seed) for seed in range(12)}
    frame = compare(selectors, X, y, **QUIET).to_frame()
    assert frame["score"].std() > 0.05  # rows alone would give an error of 0.02
    assert frame["error"].median() > 0.09
    assert (frame["outcome"] == "tie").sum() >= 9


def test_rare_pixels_do_not_swamp_the_reconstruction(short_training):
    X = np.hstack([normal(200, 2).repeat(5, 1), normal(200, 2, 1), np.eye(200)[:, :4]])
    X[:, 12:] += 1e-4 * np.eye(200)[:, 100:104]
    panels = {"good": [0, 5], "bad": [10, 11]}
    good, bad = compare([], X, panels=panels, network=True, **QUIET).rows
    assert good["reconstruction"] + 0.4 < bad["reconstruction"] < 1.2
    assert 0 < good["reconstruction_error"] < 0.1


@pytest.mark.filterwarnings("ignore:No features were selected")
def test_a_selector_that_picks_nothing_scores_chance(short_training):
    selector = SelectFpr(alpha=1e-9)
    (row,) = compare([selector], normal(40, 3), np.arange(40) % 2, network=True, **QUIET).rows
    assert (row["k"], row["score"]) == (0, pytest.approx(0.5, abs=0.11))


def test_folds_that_cannot_be_scored_or_learnt_are_named():
    X = normal(200, 3)
    with pytest.raises(ValueError, match="does not vary on the held-out rows"):
        choose_k(MKAUFS(2), X, GROUPS % 2, cv=[(range(190), range(190, 200))])
    with pytest.raises(ValueError, match="does not vary on the training rows of fold 1"):
        choose_k(MKAUFS(2, supervised=True), X, GROUPS == 0, groups=GROUPS)


@pytest.mark.parametrize("seed", range(3))
def test_idle_confounders_do_not_lower_chance(seed):
    rng = drawing(seed)
    batch = rng.random(600) < 0.5
    y = batch ^ (rng.random(600) < 0.25)
    known = {"site": rng.integers(10, size=600).astype(str), "age": rng.normal(size=600)}
    X = 6 * batch[:, None] + rng.normal(size=(600, 6))
    choice = choose_k(KAUFS(4), X, y, confounders=known | {"batch": batch})
    assert not choice.above_chance
    assert choice.chance == pytest.approx(np.mean(batch == y), abs=0.02)


def test_calling_every_row_positive_is_not_above_chance():
    y = (np.arange(600) % 10 > 0).astype(int)
    assert not choose_k(KAUFS(4), normal(600, 6), y, scoring="recall").above_chance


def test_the_interval_of_recall_rests_on_the_positive_rows():
    y = np.arange(200) % 20 == 0
    choice = choose_k(KAUFS(2), normal(200, 2) + 20 * y[:, None], y, scoring="recall")
    assert choice.interval == pytest.approx((0.7, 1), abs=0.01)  # the rule of three, on ten rows


def test_the_sample_keeps_a_number_that_is_seldom_not_zero():
    X = normal(30_000, 2)
    y = np.where(np.arange(30_000) % 600 == 0, 100.0, 0) * (1 + X[:, 1] / 10)
    folds = Folds(Task.of(X, y, Setting(), None, None))
    assert np.count_nonzero(y[folds.rows]) == 50
    assert np.average(y[folds.rows], weights=folds.weights) == pytest.approx(y.mean())


def test_folds_that_split_the_given_groups_get_a_warning():
    groups = np.arange(60) % 12
    pairs = [(range(30), range(30, 60)), (range(30, 60), range(30))]
    with pytest.warns(UserWarning, match="rows of one group on both sides"):
        choose_k(KAUFS(1), normal(60, 3), normal(60, 1, 1)[:, 0], groups=groups, cv=pairs)
