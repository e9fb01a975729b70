"""Survival targets: the picks against Cox's score test, and the forms in which y may come."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import torch
from helpers import drawing
from numpy.testing import assert_allclose, assert_array_equal
from torch.utils.data import DataLoader, TensorDataset

from torchkaufs import MKAUFS
from torchkaufs._input.known.target import Target

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def cohort(n, share, effect=1.0):
    """Columns 0 and 1 drive the hazard, and 5 and 6 the censoring. y is the flag and the time."""
    rng = drawing()
    X = rng.normal(size=(n, 12))
    onset = rng.exponential(size=n) / np.exp(effect * (X[:, 0] + X[:, 1]))
    end = rng.exponential(size=n) / np.exp(0.8 * (X[:, 5] + X[:, 6]))
    end *= np.inf if share == 1 else np.quantile(onset / end, share)
    return X, np.c_[onset <= end, np.minimum(onset, end)]


def with_ties(y):
    return np.c_[y[:, 0], y[:, 1].argsort().argsort() * 8 // len(y)]


def cox_score_test(X, y, weights):
    """For each column, the score and its χ², event by event. Tied rows are at risk together."""
    score = np.zeros(X.shape[1])
    information = np.zeros(X.shape[1])
    for i in np.flatnonzero(y[:, 0] == 1):
        at_risk = weights * (y[:, 1] >= y[i, 1])
        mean = at_risk @ X / at_risk.sum()
        score += weights[i] * (X[i] - mean)
        information += weights[i] * at_risk @ (X - mean) ** 2 / at_risk.sum()
    return score, score**2 / information


def picks(X, y=None, weights=None, supervised="survival"):
    return set(MKAUFS(2, supervised=supervised).fit(X, y, sample_weight=weights).selected_)


def assert_picks_are_those_of_cox(X, y, weights):
    _, statistics = cox_score_test(X, y, weights)
    assert picks(X, y, weights) == set(statistics.argsort()[-2:]) == {0, 1}


@pytest.mark.parametrize("share", [0.02, 0.5, 1])
def test_the_target_gives_the_score_of_cox(share):
    X, y = cohort(300, share)
    y = with_ties(y)
    weights = drawing(1).exponential(size=300)
    target = Target.of(y, "survival").on(slice(None), weights)
    (values,), new_weights = target.for_selection(weights)
    assert_allclose(new_weights * values[:, 0] @ X, cox_score_test(X, y, weights)[0])


@pytest.mark.parametrize(("n", "share"), [(4000, 0.005), (3000, 0.01), (600, 0.2), (300, 1)])
@pytest.mark.parametrize("design", ["plain", "weights", "ties"])
def test_the_picks_are_those_of_cox(n, share, design):
    X, y = cohort(n, share, effect=1.5)
    weights = drawing(1).uniform(0.5, 3, n) if design == "weights" else np.ones(n)
    assert_picks_are_those_of_cox(X, with_ties(y) if design == "ties" else y, weights)


@pytest.mark.parametrize("share", [0.005, 0.03])
def test_all_events_and_a_weighted_few_of_the_others(share):
    X, y = cohort(12_000, share)
    is_kept = (y[:, 0] == 1) | (drawing(1).random(len(y)) < 0.04)
    weights = np.where(y[:, 0] == 1, 1.0, 25.0)
    assert_picks_are_those_of_cox(X[is_kept], y[is_kept], weights[is_kept])


@pytest.mark.parametrize("n", [3000, 12_000])
@pytest.mark.parametrize("form", ["dense", "sparse", "stream", "stream of pairs"])
def test_rare_events_in_every_form_below_and_above_the_size_of_the_sample(n, form):
    X, y = cohort(n, 0.01, effect=1.5)
    if form == "stream of pairs":
        pairs = TensorDataset(torch.tensor(X), torch.tensor(y))
        assert picks(DataLoader(pairs, batch_size=500)) == {0, 1}
        return
    data = {
        "dense": X,
        "sparse": scipy.sparse.csr_array(X * (abs(X) > 0.7)),
        "stream": DataLoader(torch.tensor(X), batch_size=500),
    }[form]
    assert picks(data, y) == {0, 1}


def test_rare_events_among_unknown_rows():
    X, y = cohort(4000, 0.015, effect=1.5)
    y[::3] = np.nan
    assert picks(X, y) == {0, 1}


X, Y = cohort(200, 0.5)
EVENT = Y[:, 0] == 1
TIME = np.ceil(1000 * Y[:, 1])
FRAME = pd.DataFrame({"time": TIME, "event": EVENT})
EXPECTED = np.c_[EVENT, TIME]


def read(y, kind="survival"):
    return Target.of(y, kind).survival


@pytest.mark.parametrize("flag_type", [bool, np.int8, int, float])
def test_a_record_is_survival_whatever_the_type_of_its_flag(flag_type):
    record = np.rec.fromarrays([TIME.astype(int), EVENT.astype(flag_type)], names="a,b")
    assert_array_equal(read(record, True), EXPECTED)


GAPS = {
    "NaT": FRAME.assign(time=pd.to_timedelta(TIME, "s")).astype({"event": "boolean"}),
    "NA among booleans": FRAME.convert_dtypes(),
    "NA among integers": FRAME.astype("Int64"),
    "None": FRAME.astype(object),
}


@pytest.mark.parametrize("name", GAPS)
@pytest.mark.parametrize("column", ["time", "event"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_any_missing_value_makes_its_row_unknown(name, column, convert):
    frame = GAPS[name].copy()
    frame.loc[3, column] = None
    y = read(convert(frame))
    assert np.flatnonzero(np.isnan(y).all(axis=1)).tolist() == [3]
    known = np.delete(y, 3, axis=0)
    expected = np.delete(EXPECTED, 3, axis=0)
    assert_allclose(known / known.max(axis=0), expected / expected.max(axis=0))  # in any unit


@pytest.mark.parametrize(
    ("y", "said"),
    [
        (FRAME.assign(time=FRAME["time"].where(EVENT)), "100 of the 100 censored rows and 0 of"),
        (FRAME.assign(time=FRAME["time"].where(EVENT | (X[:, 9] > 0))), "have no time"),
        (FRAME.assign(time=FRAME["time"].astype(object).where(EVENT, "NA")), "have no time"),
        (FRAME.assign(event=np.where(EVENT, 1, np.nan)), "100 row.s. have a time but no event"),
        *(
            (FRAME.rename(columns={"event": name}), f"1 in '{name}' was read as the event")
            for name in ("CNSR", "censored", "censorship", "os_censor", "isCensored", "alive")
        ),
        (FRAME.rename(columns={"event": "cens"}).to_records(index=False), "1 in 'cens'"),
    ],
)
def test_a_doubtful_target_gets_a_warning(y, said):
    with pytest.warns(UserWarning, match=said):
        picks(X, y)


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census", "died"])
def test_other_names_of_a_flag_get_none(name):
    assert picks(X, FRAME.rename(columns={"event": name})) == {0, 1}


@pytest.mark.parametrize(
    "y",
    [
        FRAME,
        pl.from_pandas(FRAME),
        {"OS_MONTHS": TIME, "OS_STATUS": np.where(EVENT, "dead", "alive")},
        {"days_to_x": TIME, "x": EVENT + 0},
        {"start": 0 * TIME, "stop": TIME, "event": EVENT},
    ],
)
def test_a_time_and_a_flag_as_ordinary_targets_get_a_warning(y):
    with pytest.warns(UserWarning, match='supervised="survival"'):
        assert read(y, True) is None


def test_other_pairs_of_targets_get_none():
    assert read({"weight": TIME, "smoker": EVENT}, True) is None
    assert read(FRAME, "numbers") is None


def test_the_flag_is_told_from_times_of_0_and_1():
    times = (np.median(TIME) < TIME) + 0
    for y in ({"a": times, "b": EVENT}, {"a": times, "died": EVENT + 0}):
        assert_array_equal(read(y), np.c_[EVENT, times])


@pytest.mark.parametrize(
    ("y", "kind", "cause"),
    [
        (np.c_[0 * TIME, TIME, EVENT], "survival", "has 3. Delayed entry .* competing risks"),
        (FRAME.assign(entry=0).to_records(index=False), True, "Delayed entry"),
        (FRAME.assign(event=EVENT + 1), "survival", "status == 2"),
        (FRAME.assign(event=np.arange(200) % 3).to_records(index=False), True, "competing risks"),
        (FRAME.assign(event=np.where(EVENT, "dead", "alive")), "survival", "column 'event'"),
        ({"time": TIME, "event": EVENT[1:]}, "survival", "shapes"),
    ],
)
def test_what_is_not_supported_is_named(y, kind, cause):
    with pytest.raises(ValueError, match=cause):
        picks(X, y, supervised=kind)


def test_dates_are_no_survival_times():
    X, y = cohort(100, 0.5)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(y[:, 1], "D")
    with pytest.raises(ValueError, match="'date' of y holds dates"):
        MKAUFS(2, supervised="survival").fit(X, pd.DataFrame({"date": dates, "event": y[:, 0]}))
