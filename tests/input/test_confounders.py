import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn
import torch
from helpers import drawing, normal, planted
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from torch.utils.data import DataLoader

from torchkaufs import KAUFS, MKAUFS, alignment_curve, stability, sweep
from torchkaufs._core.features import DenseFeatures
from torchkaufs._input.known.confounders import Confounders
from torchkaufs._projected.scaling import standardize
from torchkaufs.baselines import VarianceSelector
from torchkaufs.evaluation import compare

MARKERS = set(range(6))
CLEAN, Y = planted(240, 80, gap=5)
BATCH, DEPTH = np.arange(240) % 4, drawing(0).lognormal(7, 0.5, 240)
NAMES = np.array(list("abcd"))[BATCH]
BATCHED = CLEAN + np.pad(7 * (BATCH[:, None] == np.arange(20) % 4), [(0, 0), (10, 50)])
DEEP = CLEAN + np.pad(DEPTH[:, None] / 100 * np.ones(20), [(0, 0), (40, 20)])


@pytest.mark.parametrize("cls", [KAUFS, MKAUFS])
@pytest.mark.parametrize(
    ("X", "confounders"),
    [
        *((BATCHED, form) for form in (BATCH, NAMES, NAMES.tolist(), torch.tensor(BATCH * 7.0))),
        (BATCHED, pd.Series(NAMES, dtype="category")),
        *((DEEP, form) for form in (DEPTH, DEPTH.astype(int), np.log(DEPTH)[:, None])),
        (BATCHED + DEEP - CLEAN, pd.DataFrame({"site": NAMES, "depth": DEPTH})),
        (BATCHED + DEEP - CLEAN, np.column_stack([BATCH, DEPTH])),
    ],
)
def test_the_selection_ignores_what_they_explain(cls, X, confounders):
    assert set(cls(6).fit(X).selected_) != MARKERS
    assert set(cls(6).fit(X, confounders=confounders).selected_) == MARKERS


def test_adjusted_columns_are_standardised_residuals():
    Z = torch.tensor((BATCHED - BATCHED.mean(0)) / BATCHED.std(0))
    basis = torch.tensor(Confounders.of(NAMES, 240).basis(None))
    shares = torch.full((240,), 1 / 240, dtype=Z.dtype)
    adjusted, weights = standardize(DenseFeatures(Z), shares, basis)
    weights = weights / standardize(DenseFeatures(Z), shares).column_weights
    design = pd.get_dummies(NAMES)
    residuals = (Z.numpy() - LinearRegression().fit(design, Z).predict(design)) / 240**0.5
    expected, V = residuals / np.linalg.norm(residuals, axis=0), torch.tensor(normal(240, 3))
    assert_allclose(weights, np.square(residuals).sum(0))
    assert_allclose(adjusted.dense(), expected, atol=1e-9)
    assert_allclose(V.T @ adjusted, V.numpy().T @ expected, atol=1e-9)
    assert_allclose(adjusted.gram_times(V, weights), residuals @ residuals.T @ V.numpy())


@pytest.mark.parametrize(
    ("wrap", "options"),
    [
        (scipy.sparse.csr_array, {}),
        (lambda X: DataLoader(X, 32, shuffle=True), {"max_samples": 200, "random_state": 0}),
        (lambda X: np.where(normal(240, 80) > 1.5, np.nan, X), {"nan_policy": "omit"}),
        (np.asarray, {"feature_groups": range(80)}),
    ],
)
def test_with_other_input_and_options(wrap, options):
    fit = MKAUFS(6, **options).fit(wrap(BATCHED.clip(min=0)), confounders=BATCH)
    assert set(fit.selected_) == MARKERS


def test_with_other_kernels():
    selector = MKAUFS(3, kernels=["linear", "gaussian"])
    assert not set(selector.fit(BATCHED).selected_) & MARKERS
    assert set(selector.fit(BATCHED, confounders=BATCH).selected_) <= MARKERS


def test_through_a_pipeline():
    with sklearn.config_context(enable_metadata_routing=True):
        for selector in (MKAUFS(3), MKAUFS(3).set_fit_request(confounders=True)):
            pipeline = make_pipeline(selector, LogisticRegression())
            scores = cross_val_score(pipeline, BATCHED, Y, cv=2, params={"confounders": NAMES})
            assert scores.min() > 0.95
    assert set(pipeline.fit(BATCHED, Y, mkaufs__confounders=NAMES)[0].selected_) <= MARKERS


def test_through_the_studies():
    selector, given = MKAUFS(6), {"confounders": pd.DataFrame({"site": NAMES})}
    assert set(next(sweep(selector, BATCHED, {"beta": [1]}, **given)).selected_) == MARKERS
    assert stability(selector, BATCHED, n_resamples=2, **given)[:6].min() == 1
    assert alignment_curve(selector, BATCHED, **given).shape == (6,)
    options = {"network": True, "controls": False, "n_runs": 2, "verbose": False, **given}
    with pytest.warns(UserWarning, match="without the confounders: VarianceSelector"):
        ours, rival = compare([selector, VarianceSelector(6)], BATCHED, Y, **options).rows
    assert ours["test_accuracy"] > 0.95 > rival["test_accuracy"]
    with pytest.raises(ValueError, match="takes no confounders"):
        stability(VarianceSelector(6), BATCHED, **given)


@pytest.mark.parametrize(
    ("confounders", "cause"),
    [
        (BATCH[1:], "239 rows, but X has 240"),
        ([*NAMES[:-1], None], "missing or infinite at row 239"),
        (pd.DataFrame({"age": np.where(BATCH == 2, np.nan, DEPTH)}), "'age' is missing.*row 2"),
        (pd.Series([pd.NA, *BATCH[1:]], dtype="Int64"), "missing.*row 0"),
        (np.arange(240), "label for every row"),
        ([f"cell {i}" for i in range(240)], "label for every row"),
        ({"a": np.arange(240) // 2, "b": (np.arange(240) + 1) // 2}, "leaves nothing"),
        ("batch", "one entry for each row"),
    ],
)
def test_bad_confounders_are_refused(confounders, cause):
    with pytest.raises(ValueError, match=cause):
        MKAUFS(6).fit(BATCHED, confounders=confounders)


def test_confounders_that_explain_everything_are_refused():
    with pytest.raises(ValueError, match="explain every feature"):
        MKAUFS(2).fit(normal(4, 9)[BATCH], confounders=BATCH)
