"""The parts of the benchmarks on which a baseline's figure depends."""

import numpy as np
import pandas as pd
import pytest
from helpers import normal
from numpy.testing import assert_allclose
from sklearn.preprocessing import scale

from bench.shared import accuracy_tables, baselines, forms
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
    assert table.loc["CUR"].tolist() == ["z-scores", 62, "+1.5", "2, 2, 0", pytest.approx(2)]
