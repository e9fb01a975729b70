"""Scores that must hold on new subjects, later days and rare classes; and the warnings if not."""

import numpy as np
import pandas as pd
import pytest
from helpers import drawing, normal, planted
from sklearn import metrics
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.model_selection import GroupKFold, TimeSeriesSplit

from torchkaufs import MKAUFS, explain, stability
from torchkaufs._cli import main
from torchkaufs._input.known.target import Target
from torchkaufs.evaluation import choose_k, compare, report
from torchkaufs.evaluation._scoring import Metric
from torchkaufs.evaluation._splits import split

SUBJECTS = np.arange(60).repeat(8)
REPLICATES = normal(60, 30)[SUBJECTS] + 0.3 * normal(480, 30, 1)
COINS = drawing(2).permutation(60)[SUBJECTS] % 2
WALKS = normal(400, 21).cumsum(0)


def test_coin_flips_of_subjects_are_not_learnt_with_groups_and_warned_of_without():
    grouped = choose_k(MKAUFS(10), REPLICATES, COINS, groups=SUBJECTS)
    assert grouped.scores.max() < 0.7
    assert "each of 60 groups whole" in str(grouped)
    with pytest.warns(UserWarning, match="replicates.*groups") as caught:
        assert choose_k(MKAUFS(10), REPLICATES, COINS).scores[-1] > 0.9
    assert len(caught) == 1


def test_random_walks_predict_nothing_of_later_rows():
    X, y = WALKS[:, 1:], WALKS[:, 0]
    later = choose_k(MKAUFS(10), X, y, cv=TimeSeriesSplit())
    assert not later.above_chance
    assert later.score < later.chance
    with pytest.warns(UserWarning, match="time series.*TimeSeriesSplit"):
        assert choose_k(MKAUFS(10), X, y).scores[-1] > 0.8


def test_rows_that_are_only_sorted_by_class_get_no_warning():
    X, y = planted(300, 30, 18)
    assert choose_k(MKAUFS(3), X[y.argsort()], np.sort(y)).scores[-1] > 0.9


def test_a_rare_class_counts_as_much_as_the_other():
    X = normal(1500, 20)
    total = X[:, :4].sum(1)
    y, selector = total > np.quantile(total, 0.98), MKAUFS(10, supervised=True)
    balanced, plain = (choose_k(selector, X, y, scoring=s) for s in (None, "accuracy"))
    assert (balanced.metric, plain.metric) == ("balanced accuracy", "accuracy")
    assert 3 <= balanced.k <= 6
    assert balanced.scores[0] < 0.8 < 0.95 < plain.scores[0]


@pytest.mark.parametrize("as_classes", [False, True])
def test_a_column_that_nearly_is_the_target_is_named(as_classes):
    X = pd.DataFrame(normal(200, 10)).add_prefix("c")
    y = X["c3"] + X["c4"] > 0 if as_classes else X["c3"] + X["c4"]
    X["leak"] = 1000 * y - 7
    with pytest.warns(UserWarning, match="'leak'.* nearly is the target"):
        assert MKAUFS(3, supervised=True).fit(X, y).selected_[0] == 10
    with pytest.warns(UserWarning, match="'leak'.* nearly is the target") as caught:
        choose_k(MKAUFS(3), X, y)
    assert len(caught) == 1
    assert choose_k(MKAUFS(3, supervised=True, exclude=["leak"]), X, y).k == 2


def test_grouped_folds_are_stratified_and_keep_unlabelled_rows_with_their_group():
    y = np.where(np.arange(480) % 8 < 3, COINS, np.nan)
    for train, test in split(Target.of(y).strata(), SUBJECTS, None, 0).pairs:
        assert not set(SUBJECTS[train]) & set(SUBJECTS[test])
        assert (len(train), y[test].mean()) == (384, 0.5)


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("balanced_accuracy", lambda y, e: metrics.balanced_accuracy_score(y, e.argmax(1))),
        ("f1_macro", lambda y, e: metrics.f1_score(y, e.argmax(1), average="macro")),
        ("roc_auc", lambda y, e: metrics.roc_auc_score(np.eye(3)[y], e)),
        ("average_precision", lambda y, e: metrics.average_precision_score(np.eye(3)[y], e)),
        ("r2", lambda y, e: metrics.r2_score(y, e[:, 0])),
        ("neg_mean_absolute_error", lambda y, e: -metrics.mean_absolute_error(y, e[:, 0])),
    ],
)
def test_the_metrics_are_scikit_learns(name, oracle):
    y, is_number = np.arange(90) % 5 % 3, name in ("r2", "neg_mean_absolute_error")
    estimate = (np.eye(3)[y] + normal(90, 3))[:, : 1 if is_number else 3]
    target = Target.of(y, "numbers" if is_number else "classes")
    assert Metric(name, target)(estimate, target, np.ones(90)) == pytest.approx(oracle(y, estimate))


def test_survival_is_scored_by_scikit_survivals_index(rng):
    oracle = pytest.importorskip("sksurv.metrics").concordance_index_censored
    X, event = normal(300, 8), rng.random(300) < 0.7
    time = rng.exponential(np.exp(-2 * X[:, 2])).round(1)
    target = Target.of(np.c_[event, time], "survival")
    score = Metric(None, target)(X[:, [2]], target, np.ones(300))
    assert score == pytest.approx(oracle(event, time, X[:, 2])[0])
    choice = choose_k(MKAUFS(4, supervised="survival"), X, np.c_[event, time])
    assert (choice.metric, choice.k) == ("concordance index", 1)
    assert choice.scores[0] == pytest.approx(score, abs=0.06)


def test_rows_of_weight_zero_are_not_scored():
    X, y = planted(200, 12, gap=7)
    y[:80] = drawing(3).integers(3, size=80)
    assert choose_k(MKAUFS(4), X, y, sample_weight=np.arange(200) >= 80).scores[-1] > 0.95


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"groups": SUBJECTS[1:]}, "one label for each row"),
        ({"groups": 0 * SUBJECTS}, "only one group"),
        ({"cv": [(range(400), range(300, 480))]}, "overlap"),
        ({"scoring": "auc"}, "scikit-learn's names"),
        ({"scoring": "r2"}, "does not suit y"),
    ],
)
def test_a_bad_split_or_metric_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        choose_k(MKAUFS(3), REPLICATES, COINS, **options)


def test_compare_takes_groups_numbers_gaps_and_selectors_that_need_y():
    options = {"verbose": False, "n_runs": 2}
    table = compare(
        [MKAUFS(5), SelectKBest(k=5)],
        REPLICATES,
        COINS,
        groups=SUBJECTS,
        cv=GroupKFold(3),
        **options,
    )
    assert max(row["score"] for row in table.rows) < 0.75
    assert "SelectKBest (supervised)" in str(table)
    assert "3 folds of GroupKFold" in str(table)
    X = normal(300, 12)
    y = np.where(np.arange(300) % 3, X[:, 4] + X[:, 5], np.nan)
    rows = compare(
        [MKAUFS(2, supervised=True), SelectKBest(f_regression, k=2)], X, y, **options
    ).rows
    assert min(rows[0]["score"], rows[1]["score"]) > 0.95 > 0.7 > rows[2]["score"]


def test_stability_leaves_out_whole_groups():
    X, groups = normal(200, 10), np.arange(200) // 50
    # The first group alone speaks for column 0.
    y = np.where(groups == 0, 8 * X[:, 0], 0.4 * X[:, 1]) + 0.2 * normal(200, 1, 1)[:, 0]
    selector = MKAUFS(1, supervised=True)
    options = {"n_resamples": 16, "fraction": 0.5, "random_state": 0}
    assert stability(selector, X, y, **options)[0] > 0.85
    assert 0.15 < stability(selector, X, y, groups=groups, **options)[0] < 0.85


def test_the_report_leads_with_the_score_and_names_the_classes(tmp_path):
    X, y = planted(150, 30, gap=6)
    names, selector = np.array(["ant", "bee", "cow"])[y], MKAUFS(3).fit(X)
    assert [row["high_in"] for row in explain(selector, X, names).rows[:3]] == [
        *names[selector.selected_ % 3]
    ]
    report(selector, X, tmp_path / "r.html", names, groups=np.arange(150) // 5)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "These 3 columns reach" in page.split("<h2>")[0]
    assert "each of 30 groups whole" in page
    assert '<td>bee<td class="n">50' in page
    assert "any number up to 12" in page


def test_the_command_takes_groups_times_weights_and_events(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2024-01-01", periods=60).astype(str).to_numpy()[SUBJECTS]
    frame = (
        pd.DataFrame(REPLICATES[:, :12]).add_prefix("c").assign(y=COINS, day=days, w=SUBJECTS % 3)
    )
    frame.sample(frac=1, random_state=0).to_csv("t.csv", index=False)

    def run(line):
        assert main(f"select t.csv {line}".split()) == 0
        return capsys.readouterr()

    assert "Pass --groups" in run("-k auto --labels y --drop w").err
    grouped = run("-k 2 --labels y --groups day --weights w --report r.html").err
    assert "of 12 features" in grouped
    assert grouped.splitlines()[-1] in (tmp_path / "r.html").read_text("utf-8")
    assert "ROC AUC" in (
        timed := run("-k auto --labels y --time day --drop w --scoring roc_auc").err
    )
    assert "later rows, by 'day'" in timed
    frame.assign(w=np.exp(-REPLICATES[:, 7] + normal(480, 1, 5)[:, 0] / 2)).to_csv(
        "t.csv", index=False
    )
    result = run("-k 1 --target w --event y")
    assert ",c7," in result.out
    assert "read as survival" in result.err
