"""The parts of the benchmarks on which a published figure depends."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import normal
from numpy.testing import assert_allclose
from sklearn.preprocessing import scale

from bench.quality import suites_tables
from bench.shared import accuracy_tables, baselines, forms, leads, released, tasks
from bench.speed import versions
from torchkaufs.baselines import _autoencoders


def test_z_scores_are_those_of_scikit_learn():
    X = np.hstack([5 + 3 * normal(30, 4), np.full((30, 1), 0.1)])
    assert_allclose(baselines.z_scores(X), scale(X), atol=1e-9)


@pytest.mark.parametrize(("form", "first"), [(forms.MIN_MAX, 100), (forms.PLAIN_TEMPERATURE, 10)])
def test_the_forms_of_the_temperature(form, first, monkeypatch):
    seen, sample = [], _autoencoders._concrete_sample

    def recording(logits, temperature, generator):
        seen.append(temperature)
        return sample(logits, temperature, generator)

    monkeypatch.setattr(_autoencoders, "_concrete_sample", recording)
    forms.select("concrete autoencoder", form, normal(20, 6), 2, 0, epochs=3)
    assert_allclose(seen, [first, 1, 1 / first])


def test_a_baseline_stands_in_its_better_form_and_is_compared_set_by_set():
    scores = {
        ("MKAUFS", "raw"): [80, 70, 60, 50],
        ("CUR", "raw"): [90, 10, 10, 10],
        ("CUR", "z-scores"): [81, 70, 57, 40],
    }
    rows = pd.DataFrame(
        {"selector": name, "form": form, "dataset": dataset, "accuracy": accuracy, "seconds": time}
        for (name, form), values in scores.items()
        for dataset, accuracy, time in zip(
            ["mnist5k", "Isolet", "mfeat", "eog"], values, [1, 1, 4, 4], strict=True
        )
    )
    table = accuracy_tables.summary(
        forms.in_better_form(rows, rows["accuracy"], ["selector"]).assign(split=0)
    )
    assert table.loc["CUR"].tolist() == ["z-scores", 62, "+3.0 ± 2.5 (2, 2, 0)", pytest.approx(2)]


def test_a_lead_counts_each_set_once_and_a_win_must_exceed_the_noise():
    splits = {"steady": [4, 4, 4], "noisy": [-3, 1, 5], "one split": [-8], "absent": [np.nan]}
    lead = pd.Series(splits).explode().astype(float).rename_axis("dataset")
    # The sets' means are 4, 1 and −8, so the variance is 39 and the standard error √13.
    assert leads.summary(lead) == "−1.0 ± 3.6 (1, 1, 1)"
    assert leads.summary(lead, with_counts=False) == "−1.0 ± 3.6"


@pytest.fixture
def suite_rows():
    """We are 2 points ahead of greedy CSS, and 1 point behind LightGBM."""
    scores = {
        False: {"MKAUFS": 70, "greedy CSS": 68, "random": 60, released.EARLIER: 50},
        True: {"MKAUFS": 80, "LightGBM": 81, released.EARLIER: 50},
    }
    sets = tasks.FURTHER + tasks.DIRTY + tasks.DEVELOPMENT
    return pd.DataFrame(
        [
            (name, labels, dataset, split, k, score, 1.0, 0.0)
            for labels, dataset, split, k in product(scores, sets, range(2), tasks.KS)
            for name, score in scores[labels].items()
        ],
        columns=["selector", "labels", "dataset", "split", "k", "score", "seconds", "zeros"],
    )


def published(rows):
    tables = {}
    run = SimpleNamespace(frame=lambda: rows, publish=tables.__setitem__)
    suites_tables.publish(run, ["mnist5k"])
    return tables


def test_the_tables_name_the_same_sets_and_no_earlier_version(suite_rows):
    tables = published(suite_rows)
    names = ["29 clean sets", "8 messy sets", "all 37 sets"]
    assert list(tables["suites"].index[:3]) == list(tables["suites-labels"].index) == names
    assert list(tables["suites-leads"]) == names
    assert list(tables["headline"]) == names[:2]
    expected = 2 * ["+2.0 ± 0.0 (37, 0, 0)"] + 2 * ["−1.0 ± 0.0 (0, 0, 37)"]
    assert tables["headline-leads"]["all 37 sets"].tolist() == expected
    assert not any("version" in table.to_csv() for table in tables.values())


def test_no_lead_is_given_over_sets_that_the_rival_lacks(suite_rows):
    is_lacking = (suite_rows["selector"] == "LightGBM") & (suite_rows["dataset"] == "secom")
    table = published(suite_rows[~is_lacking])["suites-leads"]
    assert table.iloc[-1].tolist() == ["−1.0 ± 0.0 (0, 0, 29)", "", ""]


def test_the_table_of_times_has_no_earlier_version():
    stored = pd.DataFrame({released.EARLIER: [9.0], "MKAUFS": 0.5, "first compilation": 100.0})
    assert versions.table(stored).iloc[0].dropna().tolist() == [500, 100]
