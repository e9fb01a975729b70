"""`categorical_features`. The laws that it obeys are in `test_laws.py`."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from helpers import drawing, normal, planted
from numpy.testing import assert_allclose
from scipy.stats import f_oneway
from sklearn.base import clone

from torchkaufs import KAUFS, MKAUFS, FeatureSelector, alignment_curve, stability, sweep

TEXT = ["ward", "shift"]


def table(n=600, seed=0):
    """y depends on the twelve wards, with no trend in their names, and on age."""
    rng = drawing(seed)
    wards = rng.integers(12, size=n)
    frame = pd.DataFrame(normal(n, 4, seed + 1), columns=["age", "a", "b", "c"])
    frame.insert(1, "ward", np.array(list("ABCDEFGHIJKL"))[wards])
    frame["shift"] = rng.choice(["early", "late", "night", None], n)
    return frame, (-1.0) ** wards + 0.7 * frame["age"].to_numpy() + 0.5 * rng.normal(size=n)


def selector(k=2, **options):
    return MKAUFS(k, supervised=True, categorical_features=TEXT).set_params(**options)


def as_codes(frame):
    codes = {name: frame[name].astype("category").cat.codes for name in TEXT}
    return frame.assign(**codes).to_numpy(float)


def test_a_categorical_column_is_one_feature():
    X, y = table()
    before = X.copy()
    fit = selector().fit(X, y)
    assert X.columns[fit.selected_].tolist() == ["ward", "age"]
    assert fit.is_categorical_.tolist() == X.columns.isin(TEXT).tolist()
    assert (fit.scores_.shape, fit.W_.shape, fit.H_.shape) == ((6,), (6, 2), (2, 6))
    assert fit.scores_.argsort()[::-1][:2].tolist() == fit.selected_.tolist()
    assert (fit.mean_[[1, 5]].tolist(), fit.scale_[[1, 5]].tolist()) == ([0, 0], [1, 1])
    assert not hasattr(fit, "selected_groups_")
    assert X.equals(before)
    assert not hasattr(
        fit.set_params(categorical_features=None).fit(X[["a", "b"]], y), "is_categorical_"
    )


@pytest.mark.parametrize(
    ("wrap", "given"),
    [
        (lambda X: X, [1, 5]),
        (lambda X: X, np.array([False, True, False, False, False, True])),
        (
            lambda X: X,
            pd.Series({"shift": 1, "c": 0, "b": 0, "a": 0, "ward": 1, "age": 0}) == 1,
        ),
        (lambda X: X.astype(dict.fromkeys(TEXT, "category")), "from_dtype"),
        (lambda X: X.convert_dtypes(), pd.Index(TEXT)),
        (lambda X: X.astype(object), TEXT),
        (pl.from_pandas, TEXT),
        (lambda X: pl.from_pandas(X).cast({pl.String: pl.Categorical}), "from_dtype"),
        (lambda X: pa.table(X.astype(dict.fromkeys(TEXT, "category"))), "from_dtype"),
        (lambda X: X.to_numpy(), [1, 5]),
        (lambda X: X.to_numpy().tolist(), [1, 5]),
        (as_codes, [5, 1]),
        (lambda X: torch.tensor(as_codes(X)), torch.tensor([1, 5])),
    ],
)
def test_every_way_to_name_and_hold_them_gives_one_result(wrap, given):
    X, y = table()
    expected = selector(4, dtype="float64").fit(X, y)
    fit = selector(4, dtype="float64", categorical_features=given).fit(wrap(X), y)
    assert fit.selected_.tolist() == expected.selected_.tolist()
    assert_allclose(fit.scores_, expected.scores_, atol=1e-8)


def test_two_levels_are_a_column_of_zeros_and_ones():
    X = planted(200)[0]
    X[:, ::3] = X[:, ::3] > 1
    expected = MKAUFS(12, dtype="float64").fit(X)
    fit = MKAUFS(12, dtype="float64", categorical_features=range(0, 40, 3)).fit(X)
    assert fit.selected_.tolist() == expected.selected_.tolist()
    assert_allclose(fit.scores_, expected.scores_, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("are_classes", [False, True])
def test_200_random_levels_do_not_beat_a_weak_predictor(seed, are_classes):
    """By luck the levels explain a tenth of y, and the predictor 3%."""
    rng = drawing(seed)
    X = np.column_stack([rng.integers(200, size=2000), normal(2000, 10, seed + 9)])
    y = 0.18 * X[:, 1] + rng.normal(size=2000)
    fit = selector(1, categorical_features=[0]).fit(X, y > 0 if are_classes else y)
    assert fit.selected_.tolist() == [1]


@pytest.mark.parametrize(("n_levels", "effect"), [(12, 0.2), (200, 0.4)])
def test_an_effect_spread_over_the_levels_is_found_as_by_an_analysis_of_variance(n_levels, effect):
    rng = drawing()
    X = np.column_stack([rng.integers(n_levels, size=(2000, 5)), normal(2000, 20, 1)])
    y = effect * (-1.0) ** X[:, 3] + 0.1 * X[:, 5] + rng.normal(size=2000)
    p_values = [f_oneway(*(y[x == level] for level in set(x))).pvalue for x in X.T[:5]]
    assert np.argmin(p_values) == 3
    assert selector(1, categorical_features=range(5)).fit(X, y).selected_.tolist() == [3]


def test_without_labels_the_column_behind_the_clusters_wins_and_random_levels_do_not():
    rng = drawing()
    X = np.column_stack([rng.integers(12, size=(600, 2)), rng.integers(3, size=(600, 4))])
    numbers = normal(600, 20, 1)
    numbers[:, :10] += 0.7 * normal(12, 10, 2)[X[:, 1]]
    fit = MKAUFS(4, categorical_features=range(6)).fit(np.hstack([X, numbers]))
    assert fit.selected_[0] == 1
    assert set(fit.selected_[1:]) <= set(range(6, 16))


def test_a_table_of_a_few_categories_has_few_distinct_rows():
    rng = drawing()
    X = np.column_stack([rng.integers(2, size=5000), rng.integers(12, size=5000)])
    y = rng.random(5000) < 0.2 + 0.6 * (X[:, 1] % 2)
    assert selector(1, categorical_features=[0, 1]).fit(X, y).selected_.tolist() == [1]


def test_missing_is_a_level():
    X, y = table()
    X["shift"] = np.where(y + drawing(5).normal(size=600) > 0, "done", None)
    assert selector(1).fit(X.assign(ward="A"), y).selected_.tolist() == [5]


def test_rare_levels_count_as_one():
    X, y = table()
    is_odd = drawing(5).random(600) < 0.3
    pooled = X.assign(ward=X["ward"].mask(is_odd, "other"))
    rare = X.assign(ward=X["ward"].mask(is_odd, "only " + X.index.astype(str)))
    assert_allclose(selector().fit(rare, y).scores_, selector().fit(pooled, y).scores_)


def test_an_identifier_gets_a_warning_and_no_memory():
    X, y = table(4000)
    X["shift"] = [f"P{row}" for row in range(4000)]
    selector(exclude=["shift"]).fit(X, y)
    tracemalloc.start()
    with pytest.warns(UserWarning, match="as those of an identifier are, in 'shift'"):
        fit = selector(5).fit(X, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 5 not in fit.selected_
    assert peak < 4000 * 4000 / 2  # one-hot, even bytes would take twice that


def test_levels_that_are_rare_in_the_sample_get_a_warning():
    X = np.column_stack([drawing().integers(1000, size=20_000), normal(20_000, 3)])
    with pytest.warns(UserWarning, match="Most cells are in rare levels.* in column 0"):
        MKAUFS(2, categorical_features=[0]).fit(X)


def test_a_flag_for_one_of_many_levels_competes():
    X = np.column_stack([drawing().integers(100, size=2000), normal(2000, 6, 1)])
    X[:, 1] = X[:, 0] == 7
    y = 1.5 * X[:, 1] + normal(2000, 1, 2)[:, 0]
    assert selector(1, categorical_features=[0]).fit(X, y).scores_[:2].all()  # a copy would get 0


def test_the_same_levels_under_other_names_are_a_copy():
    X, y = table()
    X["shift"] = X["ward"].map(lambda ward: -ord(ward))
    fit = selector(5).fit(X, y)
    assert set(X.columns[fit.selected_]) == {"ward", "age", "a", "b", "c"}
    assert "ward" not in X.columns[selector(5, keep=["shift"]).fit(X, y).selected_]


def test_a_coarser_column_adds_nothing_to_a_finer_one():
    X, y = table(2000)
    X["shift"] = X["ward"].map(lambda ward: ord(ward) % 4)
    y = y + (X["ward"] < "E") + 0.4 * X["a"]
    assert set(X.columns[selector(3).fit(X, y).selected_]) == {"ward", "age", "a"}


def test_an_interaction_of_numbers_is_found_beside_categories():
    X, y = table(1500)
    y = y - 0.7 * X["age"] + np.sign(X["b"] * X["c"])
    assert set(X.columns[selector(3).fit(X, y).selected_]) == {"ward", "b", "c"}


def test_keep_exclude_costs_and_groups_name_the_column():
    X, y = table()

    def picks(k, **options):
        return X.columns[selector(k, **options).fit(X, y).selected_].tolist()

    assert picks(2, keep=["shift"]) == ["shift", "ward"]
    assert picks(1, exclude=["ward"]) == ["age"]
    costs = dict.fromkeys(X, 1.0)
    assert picks(6, feature_costs=costs, budget=2) == ["ward", "age"]
    assert picks(6, feature_costs=costs | {"ward": 1.5}, budget=2.5) == ["ward", "age"]
    assert picks(1, feature_costs=costs | {"ward": 3}, budget=2.5) == ["age"]
    assert picks(1, feature_groups=list("uvwxyv")) == ["ward", "shift"]
    assert picks(2, max_iter=0) == picks(2, init="random", random_state=0) == ["ward", "age"]


def test_a_confounder_takes_away_what_it_explains():
    X, y = table()
    fit = selector(1).fit(X, y, confounders=X["ward"].map(lambda ward: ord(ward) % 2 == 1))
    assert X.columns[fit.selected_].tolist() == ["age"]


@pytest.mark.parametrize("kernel", ["linear", "gaussian", "laplacian"])
def test_other_kernels_see_levels_and_no_codes(kernel):
    X, _ = table(200)
    renamed = X.assign(ward=X["ward"].map(lambda ward: 7 ** (ord(ward) % 13)))
    fit = KAUFS(3, kernel=kernel, categorical_features=TEXT, dtype="float64").fit(X)
    other = clone(fit).fit(renamed)
    assert_allclose(other.scores_, fit.scores_)
    assert other.alignment_ == pytest.approx(fit.alignment_)


def test_a_warm_start_keeps_a_categorical_pick():
    X, y = table(2000)
    X["shift"] = X["ward"].mask(drawing(5).random(2000) < 0.04, "A")
    fit = selector(exclude=["ward"], warm_start=True).fit(X, y)
    assert set(X.columns[fit.set_params(exclude=None).fit(X, y).selected_]) == {"shift", "age"}
    assert set(X.columns[clone(fit).fit(X, y).selected_]) == {"ward", "age"}


def test_through_the_studies():
    X, y = table()
    fits = sweep(selector(), X, {"n_features_to_select": [1, 3]}, y)
    assert [len(fit.selected_) for fit in fits] == [1, 3]
    assert stability(selector(), X, y, n_resamples=3).tolist() == [1, 1, 0, 0, 0, 0]
    assert (np.diff(alignment_curve(selector(3), X, y), prepend=0) > 0).tolist() == [True] * 3


def test_a_column_that_is_the_target_gets_a_warning():
    X, _ = table()
    with pytest.warns(UserWarning, match=r"Column 1 \('ward'\) nearly is the target"):
        selector().fit(X, X["ward"].isin(list("ADEK")))


def test_transform_gives_them_back_as_they_came():
    X, y = table()
    fit = pickle.loads(pickle.dumps(selector(3, keep=["shift"]).fit(X, y)))
    expected = X[["age", "ward", "shift"]].assign(ward=["new", *X["ward"][1:]])
    X = X.assign(ward=expected["ward"])
    assert pd.DataFrame(fit.transform(X), columns=expected.columns).equals(expected.astype(object))
    assert fit.set_output(transform="pandas").transform(X).equals(expected)
    in_polars = fit.set_output(transform="polars").transform(pl.from_pandas(X))
    assert in_polars.equals(pl.from_pandas(expected))

    codes = np.where(as_codes(X) == -1, np.nan, as_codes(X))
    fit = selector(3, keep=[5], categorical_features=[1, 5]).fit(codes, y)
    assert np.array_equal(fit.transform(codes), codes[:, [0, 1, 5]], equal_nan=True)
    assert fit.transform(X.to_numpy().tolist())[0, :2].tolist() == [X["age"][0], "new"]
    codes[0, 0] = np.nan
    with pytest.raises(ValueError, match="NaN in column 0"):
        fit.transform(codes)


def test_the_layer_passes_codes_through_for_an_embedding(tmp_path):
    X, y = table()
    selector().fit(X, y).save(tmp_path / "s.json")
    saved = json.loads((tmp_path / "s.json").read_text())
    assert (saved["version"], saved["categorical"]) == (1, [True, False])

    codes = torch.tensor(as_codes(X), dtype=torch.float32)
    codes[0] = torch.nan
    age, ward = FeatureSelector.load(tmp_path / "s.json", standardize=True, fill=True)(codes).T
    assert ward.tolist() == [-1, *codes[1:, 1].tolist()]
    assert_allclose([age[0], age.mean(), age.std()], [0, 0, 1], atol=0.01)

    (tmp_path / "s.json").write_text(json.dumps(saved | {"categorical": [1, 0]}))
    with pytest.raises(ValueError, match="'categorical' is invalid"):
        FeatureSelector.load(tmp_path / "s.json")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"categorical_features": None}, "'ward' is not numeric.*categorical_features"),
        ({"categorical_features": "from_dtype"}, "'ward' is not numeric"),
        ({"categorical_features": ["ward", "sift"]}, "names 'sift', which is not a column"),
        ({"categorical_features": [1, 6]}, "positions from 0 to 5; got 6"),
        ({"categorical_features": [1, -1]}, "got -1"),
        ({"categorical_features": [0, 1, 0, 0, 0, 1]}, "Pass a mask as booleans"),
        ({"categorical_features": {"ward": True, "a": False}}, "not a mapping"),
        ({"categorical_features": [True, False]}, "mask of length 2, but X has 6"),
        ({"alignment": "normalized", "supervised": False}, "does not support categorical_features"),
    ],
)
def test_what_cannot_work_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        selector(**options).fit(*table())


def test_reconstruct_and_cells_that_are_lists_are_refused():
    X, y = table()
    fit = selector().fit(X, y)
    with pytest.raises(ValueError, match="cannot take categorical_features"):
        fit.reconstruct(fit.transform(X))
    with pytest.raises(ValueError, match="'ward' cannot be categorical"):
        fit.fit(X.assign(ward=[[1]] * 600), y)
