"""What `explain` and the report say of each pick, where cells are missing too."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import drawing, normal
from numpy.testing import assert_allclose

from torchkaufs import MKAUFS, explain
from torchkaufs.evaluation import choose_k, report
from torchkaufs.evaluation._effects import effects_of
from torchkaufs.evaluation._task import Setting, Task


def effects(X, y, **setting):
    return effects_of(Task.of(X, y, Setting(**setting), None, None), np.arange(X.shape[1]))


def picks_of(path):
    """The cells of the page's first table, by the name of the pick."""
    lines = path.read_text("utf-8").split("<table>")[1].split("</table>")[0].strip().splitlines()
    head, *rows = (re.split("<t[hd](?: [^>]*)?>", line)[1:] for line in lines)
    return {row[1]: dict(zip(head, row, strict=True)) for row in rows}


def cohort(n, rng):
    X = normal(n, 6)
    time = rng.exponential(np.exp(0.8 * (X[:, 1] - X[:, 0]))).round(1)
    return X, np.rec.fromarrays([rng.random(n) < 0.7, time])


def test_a_marker_below_its_detection_limit(tmp_path):
    y = np.array(["low", "middle", "top"])[np.arange(300) % 3]
    X = pd.DataFrame(normal(300, 4)).add_prefix("g")
    X["g0"] += np.select([y == "middle", y == "top"], [5, 6.5])
    X["g0"] = X["g0"].mask(X["g0"] < 1.3)
    selector = MKAUFS(2, keep=["g0"], nan_policy="omit").fit(X)
    with pytest.warns(UserWarning, match="Missingness predicts y in the column 'g0'"):
        row = explain(selector, X, y).rows[0]
    assert (row["high_in"], row["low_in"]) == ("top", "low")
    with pytest.warns(UserWarning, match="Missingness predicts y"):
        choose_k(selector, X, y)
    with pytest.warns(UserWarning, match="Missingness predicts y"):
        report(selector, X, tmp_path / "r.html", y)
    row = picks_of(tmp_path / "r.html")["g0 (kept)"]
    assert (row["low in"], row["missing"]) == ("low", f"{X['g0'].isna().mean():.0%}")

    X.loc[y != "top", "g0"] = np.nan
    with pytest.warns(UserWarning, match="Missingness predicts y"):
        assert explain(selector, X, y).rows[0]["high_in"] is None


def test_cells_that_are_missing_at_random_get_no_warning(recwarn):
    X = np.where(normal(40, 2000, 1) > 0.5, np.nan, normal(40, 2000))
    selector = MKAUFS(3, nan_policy="omit").fit(X)
    for y in (np.arange(40) % 2, np.arange(40) < 2, normal(40, 1, 2)[:, 0]):
        explain(selector, X, y)
    assert not recwarn.list


def test_correlations_are_from_the_rows_that_have_both():
    X = normal(400, 5)
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    frame = pd.DataFrame(X).add_prefix("g").mask(drawing(1).random((400, 5)) < 0.5)
    rows = explain(MKAUFS(1, keep=["g0"], nan_policy="omit"), frame).to_frame()
    assert rows["closest"]["g0"] == "g1"
    assert rows["correlation"]["g0"] > 0.98
    others = rows["correlation"].drop("g0").sort_index()
    assert_allclose(others, frame.corr()["g0"].drop("g0"), atol=1e-4)


def test_differences_and_correlations_are_of_the_observed_cells(rng):
    y = np.arange(200) % 2
    X = np.where(rng.random((200, 2)) < 0.3, np.nan, normal(200, 2) + np.outer(y, [1, -2]))
    found = effects(X, y)
    by_class = pd.DataFrame(X).groupby(y)
    deviation = (X - by_class.transform("mean")).pow(2).mean() ** 0.5
    assert_allclose(found.sizes, by_class.mean().diff().iloc[1].abs() / deviation, rtol=1e-4)
    assert (found.high_in, found.low_in) == (["1", "0"], ["0", "1"])
    amount = y + normal(200, 1, 1)[:, 0]
    expected = pd.DataFrame(X).corrwith(pd.Series(amount))
    assert_allclose(effects(X, amount).sizes, expected, atol=1e-4)
    assert np.abs(effects(X, amount, confounders=y).sizes).max() < 0.25 < expected.abs().max()


def test_hazard_ratios_are_scikit_survivals(rng):
    cox = pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis()
    X, y = cohort(200, rng)
    weights = 1 + np.arange(200) % 3
    rows = np.arange(200).repeat(weights)
    Z = (X - X[rows].mean(0)) / X[rows].std(0)
    expected = [np.exp(cox.fit(Z[rows][:, [j]], y[rows]).coef_[0]) for j in range(6)]
    assert_allclose(effects(X, y, sample_weight=weights).sizes, expected, rtol=1e-3)


def test_a_survival_report_has_events_hazards_and_risks(rng, tmp_path):
    X, y = cohort(300, rng)
    report(MKAUFS(2, supervised=True), X, tmp_path / "r.html", y)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert f"{y.f0.sum()} events and {300 - y.f0.sum()} censored" in page
    assert page.count("predicted risk, percentile") >= 2
    picks = picks_of(tmp_path / "r.html")
    assert (picks["x0"]["hazard ratio"][-1], picks["x1"]["hazard ratio"][-1]) == ("↑", "↓")
    assert picks["x0"]["folds"] == "5 of 5"


def test_a_fold_counts_if_it_chose_the_pick_or_a_stand_in(tmp_path):
    X = normal(200, 30)
    y = X[:, 0] + normal(200, 1, 1)[:, 0]
    X[:, 1] = X[:, 0] + 0.2 * X[:, 1]
    selector = MKAUFS(1, supervised=True, exclude=[0]).fit(X, y)
    report(selector.set_params(exclude=[1]), X, tmp_path / "r.html", y)
    assert picks_of(tmp_path / "r.html")["x1"]["folds"] == "5 of 5 (0 itself)"
    selector = MKAUFS(1, supervised=True, keep=[9]).fit(X, y)
    report(selector.set_params(keep=None), X, tmp_path / "r.html", y)
    assert picks_of(tmp_path / "r.html")["x9"]["folds"] == "0 of 5"
