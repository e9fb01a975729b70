"""The faults that people report against feature selectors."""

import random
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import SELECTORS, bounded, make, normal
from numpy.testing import assert_allclose

from torchkaufs import KAUFS, MKAUFS, FeatureSelector

every_selector = pytest.mark.parametrize("name", SELECTORS)
both = pytest.mark.parametrize("cls", [KAUFS, MKAUFS])
pytestmark = pytest.mark.filterwarnings("ignore:SCFS did not converge")


@every_selector
@pytest.mark.parametrize(
    ("X", "k"),
    [
        (normal(40, 10) * np.r_[100, np.ones(9)], 8),
        (normal(100, 200), 60),
        (normal(50, 3) @ normal(3, 20), 10),
        (normal(20, 5), 1),
        (normal(20, 5), 5),
        (normal(20, 1), 1),
        (normal(2, 5), 3),
        (normal(3, 5), 3),
        (np.repeat(normal(10, 6), 3, axis=0), 3),
        (np.vstack([normal(10, 6), np.zeros(6)]), 3),
    ],
)
def test_exactly_k_distinct_features_with_finite_scores(name, X, k):
    fit = make(name, k).fit(X)
    assert len(set(fit.selected_)) == len(fit.selected_) == k
    assert np.isfinite(fit.scores_).all()
    assert (fit.scores_[fit.selected_] == np.sort(fit.scores_)[::-1][:k]).all()
    assert FeatureSelector.from_estimator(fit)(torch.tensor(X)).shape == (len(X), k)


@every_selector
def test_copies_wait_behind_distinct_columns(name):
    X = np.tile(normal(30, 3), 4)
    first, second = (make(name, 5).fit(X).selected_ for _ in range(2))
    assert len(set(first)) == 5
    assert set(first[:3] % 3) == {0, 1, 2}
    assert first.tolist() == second.tolist()


def test_a_near_copy_is_no_copy():
    X = normal(500, 4) * [10, 0.7, 1, 1]
    X[:, 1] += X[:, 0]  # a squared correlation of 0.995
    assert set(make("VarianceSelector", 2).fit(X).selected_) == {0, 1}


@every_selector
def test_constant_columns_come_last(name):
    X = np.hstack([np.zeros((30, 3)), normal(30, 4), np.full((30, 3), 0.1)])
    assert set(make(name, 4).fit(X).selected_) == {3, 4, 5, 6}
    with pytest.warns(UserWarning, match="2 of the 6 selected are constant"):
        fit = make(name, 6).fit(X)
    assert set(fit.selected_[:4]) == {3, 4, 5, 6}
    assert np.isfinite(fit.scores_).all()


@pytest.mark.parametrize("k", [0, 6, -1, 1.5, 0.0, "3", None, True])
def test_k_out_of_range_names_the_range(k):
    with pytest.raises(ValueError, match=r"n_features_to_select.*from 1 to 5"):
        MKAUFS(k).fit(normal(20, 5))


@pytest.mark.parametrize(("fraction", "k"), [(0.29, 29), (0.001, 1), (1.0, 100)])
def test_k_as_a_fraction(fraction, k):
    assert len(KAUFS(fraction).fit(normal(20, 100)).selected_) == k


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("alpha", -1), ("beta", np.nan), ("gamma", 0), ("tol", "x"), ("max_iter", -1)],
        *[("alignment", "x"), ("max_samples", 1), ("dtype", torch.float16), ("device", "x")],
        *[("random_state", "x"), ("kernels", []), ("init", "x"), ("init", np.ones((5, 2)))],
        ("init", (np.ones((4, 2)), np.ones((2, 5)))),
        ("init", (-np.ones((5, 2)), np.ones((2, 5)))),
        ("init", (np.zeros((5, 2)), np.ones((2, 5)))),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        MKAUFS(2, **{name: value}).fit(normal(20, 5))


def global_state():
    settings = torch.is_grad_enabled(), torch.get_default_dtype(), torch.get_num_threads()
    numpy = np.random.get_state()
    return settings, torch.get_rng_state().tolist(), numpy[1].tolist(), numpy[2], random.getstate()


@every_selector
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_callers_data_and_state_are_untouched(name, dtype):
    original = normal(30, 8).astype(dtype)
    frozen = original.copy()
    frozen.flags.writeable = False
    before = global_state()
    for X in (original.copy(), frozen, torch.tensor(original, requires_grad=True)):
        SELECTORS[name](3).fit(X)
        assert np.array_equal(X.detach() if torch.is_tensor(X) else X, original)
    assert X.grad is None
    assert global_state() == before


@both
@bounded
@pytest.mark.parametrize("init", ["greedy", "random"])
def test_units_and_signs_do_not_matter(cls, init, alignment, X, rng):
    cls = partial(cls, alignment=alignment)
    pixels = np.clip(X * 20 + 100, 0, 255).astype(np.uint8)
    X = pixels.astype(float)
    units = 10.0 ** rng.uniform(-30, 30, 40) * rng.choice([-1, 1], 40)

    def fit(k, form):
        return cls(k, init=init, random_state=0).fit(form)

    expected = fit(12, X).selected_.tolist()
    for form in (-X, pixels, torch.tensor(pixels), pd.DataFrame(X), X.tolist()):
        assert fit(12, form).selected_.tolist() == expected
    # These round differently, which may swap two columns of noise that all but tie.
    expected = fit(6, X)
    for other in (fit(6, X + 1e9), fit(6, X * units)):
        assert set(other.selected_) == set(expected.selected_)
        assert_allclose(np.sort(other.scores_), np.sort(expected.scores_), atol=0.01)


@every_selector
def test_equal_rows_are_an_error(name):
    with pytest.raises(ValueError, match="all rows of X are equal"):
        make(name, 2).fit(np.tile(normal(1, 5), (10, 1)))


@pytest.mark.parametrize("wrap", [np.asarray, torch.tensor, pd.DataFrame])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_the_first_missing_value_is_named(wrap, value, word):
    X = normal(10, 5)
    X[3, 2] = X[7, 0] = value
    with pytest.raises(ValueError, match=f"{word} at row 3, column 2.*impute"):
        MKAUFS(2).fit(wrap(X))


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (pd.DataFrame({"a": [1, 2, 3], "tissue": ["x", "y", "z"]}), "'tissue' is not numeric"),
        (pd.DataFrame({"a": pd.array([1, None, 3], "Int64")}), r"row 1, column 0 \('a'\)"),
        (np.ma.masked_equal([[1, 2], [3, 9]], 9), "NaN at row 1, column 1"),
        (torch.ones(5), "2D"),
        (torch.ones(1, 5), "at least 2 samples"),
        (torch.ones(3, 3, dtype=torch.cfloat), "Complex"),
        (normal(5, 3) * 1e200, "overflow"),
    ],
)
def test_unusable_data_is_refused_with_the_cause(X, cause):
    with pytest.raises(ValueError, match=cause):
        KAUFS(1).fit(X)


def test_transform_takes_columns_in_their_original_order():
    X = normal(12, 12)
    fit = MKAUFS(5).fit(X)
    assert np.array_equal(fit.transform(X), X[:, fit.get_support()])
    tensor = torch.tensor(X, dtype=torch.float16)
    assert torch.equal(fit.transform(tensor), tensor[:, fit.get_support()])
    with pytest.raises(ValueError, match="11 features"):
        fit.transform(tensor[:, :11])


def test_transform_refuses_other_column_names():
    frame = pd.DataFrame(normal(20, 4), columns=list("abcd"))
    fit = KAUFS(2).fit(frame)
    for other in (frame[list("bacd")], frame[list("abc")]):
        with pytest.raises(ValueError, match="feature names"):
            fit.transform(other)
