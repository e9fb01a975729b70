"""`--categorical`."""

import html
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import drawing, normal


def patients(n=400):
    rng = drawing()
    wards = rng.integers(6, size=n)
    frame = pd.DataFrame(normal(n, 3, 1).round(3), columns=["age", "a", "b"])
    frame.insert(0, "patient", [f"P{row}" for row in range(n)])
    frame.insert(2, "ward", np.array(["Süd", "none", "=east, 2", "B", "C", ""])[wards])
    frame["zip"] = rng.choice(["02139", "10001", "99999"], n)
    frame["smoker"] = rng.choice(["yes", "no"], n)
    effects = np.array([3, -3, 1, -1, 1, -1])[wards] + 2 * (frame["zip"] == "10001")
    return frame.assign(y=(effects + frame["age"] + 0.5 * rng.normal(size=n)).round(3))


FRAME = patients()
SELECT = "select t.csv -k 3 --target y --categorical auto zip"


def picks(out):
    return {line.split(",")[2] for line in out.splitlines()[1:]}


@pytest.mark.parametrize("names", ["auto zip", "ward zip smoker", "2 5 6", "w* ZIP smoker"])
def test_each_is_one_feature(command, names):
    code, out, err = command(f"select t.csv -k 3 --target y --categorical {names}")
    assert (code, picks(out)) == (0, {"ward", "zip", "age"})
    assert "Selected 3 of 6 features" in err
    assert "Set aside as text: 'patient'.\n" in err
    assert ("Read as categorical: 'ward', 'zip', 'smoker'." in err) == ("auto" in names)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_they_are_written_as_they_came_by_select_and_by_apply(command, suffix):
    read = {
        "csv": lambda path: pd.read_csv(path, dtype=str, keep_default_na=False),
        "parquet": pd.read_parquet,
        "xlsx": lambda path: pd.read_excel(path, dtype=str, keep_default_na=False),
    }[suffix]
    frame = FRAME.assign(ward=FRAME["ward"].str.removeprefix("="))
    assert command(f"{SELECT} --fill-missing --reduced r.{suffix} --save s.json", frame)[0] == 0
    assert read(f"r.{suffix}")[["ward", "zip"]].equals(frame[["ward", "zip"]])

    new = frame.iloc[:50, ::-1].assign(ward=["unseen", *frame["ward"][1:50]], zip="00501")
    code, _, err = command(f"apply s.json t.csv --reduced a.{suffix}", new)
    assert (code, "Far from" in err, "Filled" in err) == (0, False, False)
    assert read(f"a.{suffix}")[["ward", "zip"]].equals(new[["ward", "zip"]])
    assert list(read(f"a.{suffix}"))[-3:] == ["age", "ward", "zip"]


def test_the_saved_selection_marks_them(command):
    command(f"{SELECT} --save s.json")
    saved = json.loads(Path("s.json").read_text())
    marks = dict(zip(saved["names"], saved["categorical"], strict=True))
    assert (saved["version"], marks) == (1, {"ward": True, "zip": True, "age": False})


def test_the_report_and_compare_take_them(command):
    assert command(f"{SELECT} --report r.html --all")[0] == 0
    page = html.unescape(Path("r.html").read_text())
    means = FRAME.groupby("ward")["y"].mean()
    assert f"{means['Süd']:.4g} for 'Süd', and {means['none']:.4g} for 'none'" in page
    code, out, _ = command("compare t.csv -k 3 --target y --categorical auto zip")
    assert (code, out.count("KAUFS") >= 2, "LSCAE" in out) == (0, True, False)


def test_without_the_option_the_notes_name_it(command):
    err = command("select t.csv -k 2 --target y --report r.html")[2]
    assert "name it with --categorical" in err
    assert "No score uses the text in 'ward', 'smoker': --categorical can make" in err
    code, _, err = command("select t.csv -k 2 --target y --keep ward")
    assert code
    assert "--keep 'ward' is not a feature" in err


def test_an_identifier_gets_a_note(command):
    _, out, err = command(f"{SELECT} patient")
    assert picks(out) == {"ward", "zip", "age"}
    assert "as those of an identifier are, in 'patient'" in err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("wand", "--categorical names 'wand', which is not among the features"),
        ("--reduced r.npy", "A .npy file cannot hold the text in 'ward'"),
        ("--alignment normalized", "--alignment normalized cannot take --categorical"),
    ],
)
def test_what_cannot_work_is_refused(command, options, cause):
    code, _, err = command(f"{SELECT} {options} --save s.json")
    assert (code != 0, cause in err) == (True, True), err
    assert [path.name for path in Path().iterdir()] == ["t.csv"]


@pytest.mark.parametrize(
    "levels",
    [
        ["250.1", "250.10", "250.2", "250.20"],
        ["1", "01", "2", "002"],
        [f"90000000000000000{digit}" for digit in range(4)],
        ["None", "-", "1", "1.5"],
    ],
)
def test_levels_that_look_like_one_number_stay_apart(command, levels):
    codes = drawing(3).integers(4, size=400)
    frame = FRAME.assign(zip=np.array(levels)[codes], y=FRAME["age"] + 5 * np.isin(codes, [1, 2]))
    assert picks(command("select t.csv -k 1 --target y --categorical zip", frame)[1]) == {"zip"}


def test_auto_takes_ranges_that_resemble_numbers(command):
    frame = FRAME.assign(smoker=np.where(FRAME["smoker"] == "yes", "<10%", ">90%"))
    assert "Read as categorical: 'ward', 'zip', 'smoker'" in command(SELECT, frame)[2]


def test_without_a_header_apply_sets_no_column_aside_by_guessing(command):
    FRAME[["age", "ward", "a", "b", "y"]].to_csv("n.csv", index=False, header=False)
    assert command("select n.csv -k 2 --target 4 --categorical auto --save s.json")[0] == 0
    code, _, err = command("apply s.json n.csv --reduced r.csv")
    assert (code != 0, "with --drop" in err) == (True, True)
    assert command("apply s.json n.csv --reduced r.csv --drop 4")[0] == 0
    assert pd.read_csv("r.csv").iloc[:, -2].tolist() == FRAME["age"].tolist()


def test_no_sample_is_taken_for_a_rule_or_a_summary(command):
    signs = pd.DataFrame(drawing().choice(["+", "-"], (300, 4)), columns=list("ABCD"))
    signs.insert(0, "response", drawing(1).choice(["partial", "none"], 300))
    signs.loc[283, "response"] = "total"
    assert "on 300 samples" in command("select t.csv -k 2 --categorical *", signs)[2]
    assert "on 300 samples" in command("select t.csv -k 2 --categorical *", signs.iloc[:, 1:])[2]

    command(f"{SELECT} --save s.json")
    few = FRAME.iloc[:3, 1:].assign(ward=["Good", "Top quartile", "Average"])
    assert "of 3 samples" in command("apply s.json t.csv --reduced r.csv", few)[2]
    below_limit = FRAME[["age", "a", "b"]].assign(a=[*FRAME["a"][1:], "<LOD"])
    assert "'<LOD' is not a number" in command("select t.csv -k 1", below_limit)[2]


def test_a_survey_of_text_alone_loses_its_questions(command):
    answers = FRAME[["ward", "smoker"]].assign(ward=FRAME["ward"].replace("", "A"))
    above = pd.DataFrame([["Which ward?", "Do you smoke?"], ['{"Id":1}', '{"Id":2}']])
    survey = pd.concat([above.set_axis(answers.columns, axis=1), answers])
    assert "on 400 samples" in command("select t.csv -k 1 --categorical auto", survey)[2]
