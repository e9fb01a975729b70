"""The verdict, `--positive`, `--weights` and `--scoring`, from the terminal."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import drawing, normal

IS_CASE = np.arange(150) % 5 == 0
FRAME = pd.DataFrame(normal(150, 4) + np.outer(IS_CASE, [3, 0, 0, 0])).add_prefix("g")
FRAME["status"] = np.where(IS_CASE, "case", "control")


def test_the_verdict_is_said_in_words(command):
    err = command("select t.csv -k auto --target status")[2]
    assert "That is above chance, as guessing scores 0.500." in err
    assert "95% interval" in err
    batch = FRAME.assign(g0=normal(150, 1, 1), site=np.where(IS_CASE, "a", "b"))
    err = command("select t.csv -k 2 --labels status --confounders site --report r.html", batch)[2]
    assert "may be luck, as the confounders alone score 100.0%" in err


def test_the_positive_class_is_named_and_can_be_chosen(command):
    line = "select t.csv -k auto --target status --scoring recall"
    assert "recall of the class 'case'" in command(line)[2]
    codes = FRAME.assign(status=np.where(IS_CASE, 2, 1))
    assert "recall of the class 2" in command(f"{line} --positive 2", codes)[2]
    status, _, err = command(f"{line} --positive ill")
    assert (status, "--positive 'ill' is not a class of y" in err) == (1, True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("select t.csv -k 2 --target status --scoring nonsense", "--scoring must be one of"),
        ("compare t.csv --labels status --scoring nonsense", "--scoring must be one of"),
        ("select t.csv -k 2 --positive case", "--positive needs --target or --labels"),
        ("select t.csv -k auto --labels status --scoring r2", "--target-kind numbers"),
    ],
)
def test_a_score_that_cannot_be_had_is_refused(command, line, cause):
    status, out, err = command(line)
    assert (status, out) == (1, "")
    assert cause in err


def test_a_scoring_for_numbers_reads_counts_as_numbers(command):
    counts = FRAME.assign(visits=drawing(1).poisson(1 + 6 * IS_CASE))
    line = "select t.csv -k auto --target visits --scoring neg_mean_absolute_error"
    assert "'visits' was read as numbers" in command(line, counts)[2]


def test_compare_takes_weights_and_marks_differences(command):
    is_wrong = np.arange(150) < 50
    frame = FRAME.assign(status=np.where(IS_CASE ^ is_wrong, "case", "control"), w=1 - is_wrong)
    line = "compare t.csv -k 1 --target status --methods mkaufs variance"
    scores = []
    for option in ("--drop w", "--weights w"):
        out = command(f"{line} {option}", frame)[1]
        scores.append(float(re.search(r"MKAUFS \(supervised\) +1 +([\d.]+) ± ", out)[1]))
    assert scores[0] < 72 < 80 < scores[1]
    assert re.search(r"\nrandom .* (loss|tie) ", out)
    assert "\nVarianceSelector = VarianceSelector(" in out


def test_missingness_that_tells_the_class_is_noted_by_name(command):
    frame = FRAME.assign(g2=FRAME["g2"].mask(IS_CASE))
    err = command("select t.csv -k auto --target status --omit-missing", frame)[2]
    assert "Missingness predicts y in the column 'g2'" in err
