"""The columns that options name: times, groups, targets and event flags."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import drawing, normal

from torchkaufs._cli import main
from torchkaufs._cli.arguments import parse
from torchkaufs._cli.columns import splitting
from torchkaufs._cli.options import read_features

X = normal(240, 8).round(3)
FRAME = pd.DataFrame(X).add_prefix("g")
ONSET = drawing(1).exponential(size=240) / np.exp(1.5 * (X[:, 0] + X[:, 1]))
END = drawing(2).exponential(size=240) / np.exp(1.5 * (X[:, 5] + X[:, 6]))
SEEN = ONSET < END
COHORT = FRAME.assign(days=np.minimum(ONSET, END))
COUNTS = f"{SEEN.sum()} events, {(~SEEN).sum()} censored rows and 0 unknown rows"
DAYS = pd.date_range("2014-11-20", periods=240, freq="3D")
MONTHS = pd.date_range("2003-05-01", periods=240, freq="MS")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Select two features of a frame. It gives their names, or None, and standard error."""
    monkeypatch.chdir(tmp_path)

    def command(frame, flags):
        frame.to_csv("t.csv", index=False)
        code = main(f"select t.csv -k 2 {flags}".split())
        out, err = capsys.readouterr()
        return None if code else set(pd.read_csv(io.StringIO(out))["name"]), err

    return command


@pytest.fixture
def folds_by(tmp_path):
    def folds_by(option, cells):
        FRAME[: len(cells)].assign(c=list(cells)).to_csv(tmp_path / "t.csv", index=False)
        args = parse(["select", str(tmp_path / "t.csv"), "-k", "2", option, "c"])
        return splitting(read_features(args), args)

    return folds_by


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "cells",
    [
        *(DAYS.strftime(form) for form in ("%m%d%Y", "%d%m%Y", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y")),
        *(DAYS.strftime(form) for form in ("%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d", "%m/%d/%y")),
        *(MONTHS.strftime(form) for form in ("%m.%Y", "%m%Y", "%Y%m", "%Y-%m", "%b-%Y", "%Y.%m")),
        DAYS.strftime("%m%d%Y").astype(int),
        MONTHS.strftime("%m.%Y").astype(float),
        MONTHS.strftime("%Y.%m").astype(float),
        [f"{month.year}.{month.month}" for month in MONTHS],
        pd.date_range("2015-01-01", periods=240, freq="5h").strftime("%m/%d/%Y %I:%M %p"),
        range(240),
        range(42000, 42240),
        np.arange(240) / 100 + 1.01,
        np.arange(240) / 4 + 1990,
        np.arange(240) - 100,
    ],
    ids=lambda cells: str(cells[0]),
)
def test_times_are_put_in_order(folds_by, cells):
    order = drawing().permutation(240)
    assert folds_by("--time", np.array(cells)[order])["cv"].ranks.tolist() == order.tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "cells",
    [
        ["45.2014", "52.2014", "1.2015", "15.2016"],
        ["452014", "522014", "012015", "152016"],
        ["301120140000", "301120141230", "150120150000", "010220160000"],
    ],
)
def test_weeks_and_dates_with_a_time_are_ordered(folds_by, cells):
    assert folds_by("--time", cells)["cv"].ranks.tolist() == [0, 1, 2, 3]


def test_keys_with_a_trailing_zero_are_other_groups(folds_by):
    assert folds_by("--groups", ["1.1", "1.10", "2", "2.0"])["groups"] == ["1.1", "1.10", "2", "2"]


def test_numbers_that_are_read_as_dates_get_a_note(folds_by):
    with pytest.warns(UserWarning, match=r"as dates \(month-year\), from 05.2003 to 04.2023"):
        folds_by("--time", MONTHS.strftime("%m.%Y"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["04012015", "01022015", "03032015"], "day-month-year or month-day-year"),
        (["04/01/2015", "01/02/2015", "03/03/2015"], "day-month-year or month-day-year"),
        (DAYS.strftime("%d%m%y"), "may be numbers or"),
        (MONTHS.strftime("%m.%y"), "may be numbers or"),
        (MONTHS.strftime("%m%y"), "may be numbers or"),
        ([f"{month}.{year}" for year in (15, 16) for month in range(1, 13)], "may be numbers or"),
        ([float(f"{month.year}.{month.month}") for month in MONTHS], "January and October"),
        (["Jan-67", "Jan-68", "Jan-69"], "century"),
        (["2015-01-31", "soon", "2015-02-01"], "fit neither"),
    ],
)
def test_times_of_doubtful_order_are_refused(folds_by, cells, cause):
    with pytest.raises(ValueError, match=cause):
        folds_by("--time", cells)


@pytest.mark.parametrize("other", ["Zoë B\xa0", "Zoë\xa0B", "\u200bZoë B", "Zoe\u0308  B"])
def test_names_that_look_the_same_are_one_group(folds_by, other):
    with pytest.warns(UserWarning, match="read as one: 'Zoë B'"):
        groups = folds_by("--groups", ["Zoë B", other, "Zoe B", "Al"])["groups"]
    assert groups == ["Zoë B", "Zoë B", "Zoe B", "Al"]


@pytest.mark.parametrize("mark", [".", "#NULL!", "#DIV/0!", "n/a"])
@pytest.mark.parametrize("classes", [("low", "high"), ("-", "+"), ("0", "1")])
def test_marks_in_a_target_are_unknown_with_a_note(command, mark, classes):
    y = np.where(X[:, 0] + X[:, 1] > 0, *classes).astype(object)
    y[X[:, 7] > 0.5] = mark  # as a class, it would make g7 a pick
    picks, err = command(FRAME.assign(y=y), "--target y")
    assert picks == {"g0", "g1"}
    assert f"holds {mark!r} in {(X[:, 7] > 0.5).sum()} row(s)" in err


@pytest.mark.parametrize(
    ("name", "codes", "option"),
    [
        ("died", (1, 0), "died"),
        ("died", (True, False), "died"),
        ("status", (2, 1), "status=2"),
        ("status", (2.0, 1.0), "status=2"),
        ("status", ("1:DECEASED", "0:LIVING"), "status=1:deceased"),
        ("status", ("relapse", "none"), "status=relapse"),
        ("CNSR", (0, 1), "CNSR=0"),
        ("dead=1", (1, 0), "dead=1"),
        ("dead=1", ("y", "n"), "dead=1=y"),
    ],
)
def test_events_however_they_are_coded(command, name, codes, option):
    frame = COHORT.assign(**{name: np.where(SEEN, *codes)})
    picks, err = command(frame, f"--target days --event {option}")
    assert picks == {"g0", "g1"}
    assert COUNTS in err
    assert "suggests" not in err


def test_names_and_events_match_in_any_case(command):
    status = np.where(SEEN, np.resize(["dead", "Dead", "dead.", "\uff44ead"], 240), "alive")
    frame = COHORT.assign(status=status).rename(columns={"days": "DAYS", "status": "Status"})
    picks, err = command(frame, "--target days --event status=dead")
    assert picks == {"g0", "g1"}
    assert COUNTS in err
    assert "Took the column 'DAYS' for 'days'" in err


def test_dates_that_excel_left_as_numbers_are_pointed_out(command):
    _, err = command(FRAME.assign(visit_date=43831 + np.arange(240) % 50 * 7, day=3), "")
    assert "Taken as features: 'visit_date'. They may be dates that Excel stored" in err


def test_the_counts_are_printed_for_labels_and_by_compare(command, capsys):
    assert COUNTS in command(COHORT.assign(died=SEEN), "--labels days --event died")[1]
    main(["compare", "t.csv", "--labels", "days", "--event", "died", "--methods", "variance"])
    assert COUNTS in capsys.readouterr().err


@pytest.mark.parametrize(
    ("columns", "option", "said"),
    [
        ({"CNSR": ~SEEN}, "--event CNSR", "pass --event CNSR=0"),
        ({"is_censored": ~SEEN}, "--event is_censored", "pass --event is_censored=0"),
        ({"e": np.where(SEEN, 1, np.nan)}, "--event e", "No other row is censored"),
        ({"e": np.where(SEEN, "dead", "")}, "--event e=dead", f"{(~SEEN).sum()} unknown rows"),
        ({"e": SEEN, "days": COHORT["days"].where(SEEN)}, "--event e", "have no time"),
        ({"e": np.where(SEEN, 2, np.arange(240) % 2)}, "--event e=2", ") as censored"),
        ({"status": SEEN + 0}, "", "as in --event status"),
    ],
)
def test_a_doubtful_flag_gets_a_note(command, columns, option, said):
    picks, err = command(COHORT.assign(**columns), f"--target days {option}")
    assert picks
    assert said in err


@pytest.mark.parametrize(
    ("columns", "option", "cause"),
    [
        ({}, "e", "which of '1', '2' is the event, with --event e=VALUE"),
        ({}, "e=3", "never holds '3'. It holds '1', '2'"),
        ({}, "days", "both name 'days'"),
        ({"days": -9}, "e=2", "The time at row 1 (line 2) is -9"),
    ],
)
def test_a_bad_flag_or_time_is_named(command, columns, option, cause):
    picks, err = command(COHORT.assign(e=SEEN + 1, **columns), f"--target days --event {option}")
    assert picks is None
    assert cause in err
