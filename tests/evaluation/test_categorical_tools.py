"""Categorical columns in `explain`, `choose_k`, `compare` and `report`."""

import html

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import drawing, normal
from scipy.stats.contingency import association, crosstab
from sklearn.linear_model import LinearRegression
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from torchkaufs import MKAUFS, explain
from torchkaufs.baselines import VarianceSelector
from torchkaufs.evaluation import choose_k, compare, report

TEXT = ["ward", "wing"]


def table(n=600):
    """y depends on the twelve wards and on age. The wing and `load` mostly follow the ward."""
    rng = drawing()
    wards = rng.integers(12, size=n)
    X = pd.DataFrame(normal(n, 3, 1), columns=["age", "load", "noise"])
    X["load"] += 2 * (wards % 3)
    X["ward"] = np.array(list("ABCDEFGHIJKL"))[wards]
    X["wing"] = np.where(rng.random(n) < 0.8, wards // 4, rng.integers(3, size=n)).astype(str)
    return X, (-1.0) ** wards + 0.7 * X["age"].to_numpy() + 0.3 * rng.normal(size=n)


def selector(k=2, **options):
    return MKAUFS(k, supervised=True, categorical_features=TEXT).set_params(**options)


def page(tmp_path, *arguments, **options):
    fit, X, y = arguments
    report(fit, X, tmp_path / "r.html", y, **options)
    return html.unescape((tmp_path / "r.html").read_text())


def test_explain_gives_the_correlation_ratio_cramers_v_and_least_squares():
    X, y = table(3000)
    rows = explain(selector().fit(X, y), X).to_frame()
    design = pd.get_dummies(X[["age", "ward"]])
    by_ward = X["load"].groupby(X["ward"]).transform("mean")
    eta = (by_ward.var() / X["load"].var()) ** 0.5
    v = association(crosstab(X["ward"], X["wing"]).count, method="cramer")
    assert rows.loc[["ward", "load", "wing"], "closest"].tolist() == ["load", "ward", "ward"]
    assert rows.loc[["load", "wing"], "correlation"].tolist() == pytest.approx([eta, v], abs=0.01)
    r2 = LinearRegression().fit(design, X["load"]).score(design, X["load"])
    assert rows.loc[["load", "wing"], "r2"].tolist() == pytest.approx([r2, v**2], abs=0.002)
    assert rows["status"].tolist() == ["selected"] * 2 + ["runner-up"] * 3


def test_explain_sees_no_likeness_in_many_random_levels_and_knows_a_copy():
    X, y = table(2000)
    rows = explain(selector(), X.assign(wing=drawing(4).integers(200, size=2000)), y).to_frame()
    assert not rows.loc["wing", "correlation"] > 0.2  # 0.32 by luck
    rows = explain(selector(), X.assign(wing=X["ward"].str.lower()), y).to_frame()
    assert rows.loc["wing", ["status", "closest"]].tolist() == ["copy", "ward"]


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas, np.array])
def test_choose_k_counts_a_column_once_and_scores_its_levels(wrap):
    X, y = table()
    choice = choose_k(selector(5, categorical_features=[3, 4]), wrap(X), y)
    assert (choice.k, choice.ks[-1]) == (2, 5)
    assert choice.scores[:2] == pytest.approx([1 / y.var(), 1.49 / y.var()], abs=0.06)


def test_the_names_of_levels_change_no_score():
    X, y = table(200)
    renamed = X.assign(ward=X["ward"].map(lambda ward: 7 ** (ord(ward) % 13)))
    expected = choose_k(selector(), X, y).scores
    assert choose_k(selector(), renamed, y).scores == pytest.approx(expected, abs=1e-4)


def test_levels_are_learned_in_each_fold():
    """Each group is a level that tells y. A model that has not seen the level knows nothing."""
    X, y = table()
    y = y - 0.7 * X["age"]
    assert choose_k(selector(1), X, y).score > 0.8
    assert choose_k(selector(1), X, y, groups=X["ward"]).score < 0.1


@pytest.mark.usefixtures("short_training")
def test_compare_codes_them_for_every_measure():
    X, y = table(300)
    is_high = y - 0.7 * X["age"] > 0
    is_high ^= drawing(3).random(300) < 0.05
    ours, panel, _, everything = compare(
        [selector(1)], X, is_high, panels={"wing": ["wing"]}, network=True, n_runs=2, verbose=False
    ).rows
    assert min(ours["score"], ours["nn"] + 0.1, ours["test_accuracy"], everything["score"]) > 0.85
    assert panel["score"] < 0.65
    with pytest.raises(ValueError, match="'ward' is not numeric"):
        compare([selector(), VarianceSelector(2)], X, y, verbose=False)


def test_the_report_names_the_levels_that_differ_most(tmp_path):
    X, y = table()
    y = y + 2 * (X["ward"] == "C") - 2 * X["ward"].eq("H")
    X["ward"] = X["ward"].mask(X["ward"] == "H")
    means = y.groupby(X["ward"].fillna("H")).mean()
    text = page(tmp_path, selector(), X, y)
    assert f"y averages {means['C']:.4g} for 'C', and {means['H']:.4g} for missing" in text
    assert "hold categories, and each counts as one feature: 'ward', 'wing'." in text
    assert "'True' is 100% of 'C', and 0% of " in page(tmp_path, selector(), X, y > 0.5)


def test_the_hazard_ratio_of_two_levels_is_that_of_coxs_model(tmp_path):
    X, _ = table()
    times = drawing(2).exponential(np.exp(1.0 - X["wing"].astype(int)))
    y = Surv.from_arrays(times < 2, times.clip(max=2))
    ends = X["wing"] != "1"
    cox = CoxPHSurvivalAnalysis().fit((X[["wing"]] == "2")[ends], y[ends])
    text = page(tmp_path, selector(1), X, y)
    assert f"{np.exp(cox.coef_[0]):.2f} for '2' against '0'" in text


def test_the_report_says_that_all_columns_are_not_those_of_text(tmp_path):
    X, y = table(100)
    text = page(tmp_path, selector(categorical_features=["wing"], exclude=["ward"]), X, y)
    assert "No score uses the text in 'ward': categorical_features can make" in text


def test_the_report_shows_a_small_level_and_allows_for_confounders(tmp_path):
    """The drug lowers y by 1, but goes mostly to the severe cases, whose y is higher by 5."""
    rng = drawing()
    is_severe = rng.random(600) < 0.1
    has_drug = rng.random(600) < np.where(is_severe, 0.7, 0.03)
    X = table()[0].assign(ward=np.where(has_drug, "drug", "placebo"))
    y = 5.0 * is_severe - has_drug + 0.1 * rng.normal(size=600)
    assert " for 'drug', and " in page(tmp_path, selector(1), X, y)
    assert " for 'placebo', and " in page(tmp_path, selector(1), X, y, confounders=is_severe)
