"""y is matched to X once, and read for what it is."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from helpers import normal

from torchkaufs import MKAUFS
from torchkaufs._core.strata import strata_of
from torchkaufs._input.known.target import Target
from torchkaufs.evaluation import choose_k, compare

T, WANTED = normal(400, 60), {3, 17, 29}
S = T[:, [3, 17, 29]].sum(1)
AGES = np.round(50 + 12 * S).astype(int)
SHUFFLED = pd.DataFrame(T).assign(s=S).sample(frac=1, random_state=0)


def fit(y, X=T, supervised=True):
    selector = MKAUFS(3, supervised=supervised).fit(X, y)
    return set(selector.selected_), selector.target_kind_


def warned(match, work, *args):
    with pytest.warns(UserWarning, match=match) as caught:
        result = work(*args)
    assert len(caught) == 1
    return result


@pytest.mark.parametrize("renumbered", ["X", "y"])
def test_a_default_index_on_either_side_is_a_position(renumbered):
    X, y = SHUFFLED.drop(columns="s"), SHUFFLED["s"]
    X, y = (X.reset_index(drop=True), y) if renumbered == "X" else (X, y.reset_index(drop=True))
    assert warned("by position", fit, y, X) == (WANTED, "numbers")
    assert warned("by position", choose_k, MKAUFS(6, supervised=True), X, y).k == 3


def test_confounders_are_matched_before_any_split():
    X, site = pd.DataFrame(T, index=range(1000, 600, -1)), pd.Series(np.arange(400) % 2)
    assert choose_k(MKAUFS(6, supervised=True), X, pd.Series(S), confounders=site).k == 3


@pytest.mark.parametrize("code", [-9999, 1e20])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_a_sentinel_is_unknown(code, shape):
    y = np.where(np.arange(400) % 10, S, code).reshape(shape)
    assert warned("read as unknown", fit, y) == (WANTED, "numbers")


def test_many_whole_numbers_are_ambiguous():
    assert warned("read as numbers.*supervised='classes'", fit, AGES) == (WANTED, "numbers")
    assert warned("read as classes.*supervised='numbers'", fit, np.arange(400) % 40)[1] == "classes"
    assert warned("as numbers", choose_k, MKAUFS(3, supervised=True), T, AGES).metric == "R²"


@pytest.mark.parametrize(("kind", "metric"), [("classes", "balanced accuracy"), ("numbers", "R²")])
@pytest.mark.parametrize("y", [AGES, np.sign(S).astype(int), np.sign(S) / 2, AGES.astype(str)])
def test_the_selector_says_how_y_is_read(kind, metric, y):
    assert fit(y, supervised=kind)[1] == kind
    assert choose_k(MKAUFS(2, supervised=kind), T[:, :6], y).metric == metric


def test_a_kind_that_cannot_be_had_is_an_error():
    with pytest.raises(ValueError, match=r"cannot be read as numbers.*'a'"):
        fit(["a", "b"] * 200, supervised="numbers")
    with pytest.raises(ValueError, match="'classes', 'numbers' or"):
        fit(S, supervised="regression")


def test_compare_reads_y_as_its_selector_does():
    assert "R²" in str(compare([MKAUFS(3, supervised="numbers")], T, S > 0))


DATES = pd.Series(pd.to_datetime(1e9 + 1e7 * S, unit="s", utc=True))
NUMBERS = {
    "decimals": [Decimal(f"{x:.3f}") for x in S],
    "Arrow decimals": pa.array([None, *(Decimal(f"{x:.3f}") for x in S[1:])]),
    "a time zone": DATES.dt.tz_convert("Asia/Tokyo").mask(S > 4),
    "dates": DATES.dt.date,
    "durations": [datetime.timedelta(x) for x in S],
}


@pytest.mark.parametrize("y", NUMBERS.values(), ids=NUMBERS)
def test_decimals_and_times_are_numbers(y):
    assert fit(y) == (WANTED, "numbers")


HALF = np.where(T[:, 50] > 0, None, np.where(S > 0, "up", "down"))
"""Column 50 tells which rows have no label."""


@pytest.mark.parametrize(
    "wrap", [lambda a: a, lambda a: pa.chunked_array([a]), lambda a: pa.table({"y": a})]
)
@pytest.mark.parametrize("labels", [HALF, np.where(T[:, 50] > 0, None, (S > 0).astype(int))])
def test_a_null_in_an_arrow_dictionary_is_unknown(wrap, labels):
    column = wrap(pa.array(labels).dictionary_encode())
    assert fit(column) == (WANTED, "classes")
    with pytest.raises(ValueError, match="is missing"):
        MKAUFS(3).fit(T, confounders=column)


@pytest.mark.parametrize("word", ["NA", "nan", ""])
def test_text_for_no_label_is_named(word):
    y = np.where(T[:, 50] > 0, word, HALF).astype(str)
    assert warned(f"holds {word!r}", fit, y) == (WANTED, "classes")


def test_the_word_none_is_a_class():
    assert 50 in fit(HALF.astype(str))[0]


@pytest.mark.parametrize("spell", [float, str])
def test_text_for_unknown_hides_no_sentinel(spell):
    values = np.linspace(1, 2, 30).round(3).tolist()
    y = ["NA", spell(-9999), *map(spell, values)]
    with pytest.warns(UserWarning, match="holds 'NA'.*holds -9999"):
        (numbers,) = Target.of(y, "numbers" if spell is str else None).numbers
    np.testing.assert_array_equal(numbers[:, 0], [np.nan, np.nan, *values])


@pytest.mark.parametrize("mark", [".", "#NULL!", "#DIV/0!", " null"])
def test_the_marks_of_other_programs_are_no_classes(mark):
    with pytest.warns(UserWarning, match="read as unknown"):
        target = Target.of(np.array(["-", "None", mark] * 5))
    assert target.classes[0].tolist() == [0, 1, -1] * 5


@pytest.mark.parametrize("first", [0, 2**100])
def test_integers_of_128_bits_are_labels(first):
    target = Target.of(pl.Series([first, first + 1, None] * 5, dtype=pl.Int128), "classes")
    assert target.classes[0].tolist() == [0, 1, -1] * 5


def test_the_estimator_and_the_function_put_rows_in_the_same_strata(rng):
    kinds = rng.choice(np.array(["a", "b", "c", None]), 200)
    claims = rng.choice([0, 0, 1.5, 2.5], 200)
    claims[pd.isna(kinds)] = np.nan
    target = Target.of({"kind": kinds, "claim": claims})
    ours = target.sampling_strata()
    y = torch.tensor(np.hstack(target.matrices()))
    theirs = strata_of(y, torch.ones(200, dtype=torch.bool)).numpy()
    assert len(set(ours)) == 7
    np.testing.assert_array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
    np.testing.assert_array_equal(ours == -1, theirs == -1)
