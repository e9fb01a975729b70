"""Exports with more than a header and samples: descriptions, comments, summaries, odd names."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import normal
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = (normal(14, 4) + 10).round(3)
NAMES = ["Q1", "Q2", "Q3", "Q4"]
FRAME = pd.DataFrame(X, [f"R_{letter}" for letter in "abcdefghijklmn"], NAMES)
HEADER = ["id", *NAMES]
ROWS = FRAME.reset_index().to_numpy().tolist()
QUESTIONS = ["Response ID", "How old are you?", "Not at all, or\nvery much?", "Income", "Your town"]
JSON = [f'{{"ImportId":"{name}","timeZone":"UTC"}}' for name in HEADER]
COMMENTS = [
    ["#Patient Identifier", "Age", "Tumour size", "Grade", "Nodes"],
    ["#Identifier of a patient", "Age, in years", "Size", "The grade", "Their number"],
    ["#STRING", "NUMBER", "NUMBER", "NUMBER", "NUMBER"],
    ["#1", 1, 1, 1, 1],
]


@pytest.fixture(params=["t.csv", "t.tsv", "t.xlsx"])
def read_rows(request, read):
    def read_rows(rows, **options):
        frame = pd.DataFrame(rows, dtype=object)
        layout = {"header": False, "index": False}
        if request.param == "t.xlsx":
            return read(lambda path: frame.to_excel(path, **layout), "t.xlsx", **options)
        separator = "," if request.param == "t.csv" else "\t"
        return read(frame.to_csv(sep=separator, **layout), request.param, **options)

    return read_rows


@pytest.mark.parametrize(
    "top",
    [
        [HEADER, QUESTIONS, JSON],
        [HEADER, JSON],
        [HEADER, ["Uniprot ID", "P10145", "P15692", "P80098", "P39905"], ["OlinkID", *"ABDE"]],
        [HEADER, ["Response ID", "How old are you?", "Are you well?", "Q3", "Your town"]],
        [*COMMENTS, HEADER],
        [*COMMENTS[::-1], HEADER],
        [COMMENTS[0], HEADER],
        [*COMMENTS, HEADER, ["", "mg", "kg", "cm", "%"]],
    ],
)
def test_rows_around_the_header_are_skipped_with_a_note(read_rows, top):
    with pytest.warns(UserWarning, match="Skipped"):
        table = read_rows(top + ROWS)
    assert table.names == NAMES
    assert_array_equal(table.values, X)


def test_a_header_and_samples_may_begin_with_a_hash(read_rows):
    table = read_rows([["#id", *NAMES], *([f"#{i}", *row] for i, row in enumerate(X))])
    assert table.names == NAMES
    assert_array_equal(table.values, X)


def test_a_first_sample_of_remarks_is_no_description(read_rows):
    remarks = ["R_0", "not measured", "tube broke", "too little", "sent late"]
    with pytest.raises(ValueError, match="'not measured' is not a number"):
        read_rows([HEADER, remarks, *ROWS])


SUMMARIES = {
    "of an assay": [["LOD", 1, 2, 3, 4], ["Missing Data freq.", "5%", "0%", "0%", "12%"]],
    "mean and deviation": [["Mean", *X.mean(0)], ["SD", *X.std(0, ddof=1)]],
    "rarer ones": [["LOQ", 1, 2, 3, 4], ["% below LOQ", 0, 0, 5, 0], ["Skewness", 0, 0, 0, 0]],
    "extremes": [["Min", *X.min(0)], ["Max", *X.max(0)]],
    "a count first": [["n", 14, 14, 14, 14], ["Average:", 1, 2, 3, 4], ["Std. Dev.", 1, 1, 1, 1]],
    "of pandas": FRAME.describe().reset_index().to_numpy().tolist(),
    "a total and a remark": [["TOTAL", *X.sum(0)], ["Checked by the lab", "", "", "", ""]],
}


@pytest.mark.parametrize("name", SUMMARIES)
def test_summaries_are_set_aside_with_a_note(read_rows, name):
    rows = SUMMARIES[name]
    with pytest.warns(
        UserWarning, match=rf"last {len(rows)} row\(s\) as summaries: '{rows[0][0]}'"
    ):
        table = read_rows([HEADER, *ROWS, *rows])
    assert_array_equal(table.values, X)
    assert dict(table.aside)["id"] == list(FRAME.index)


def test_summaries_under_numbered_rows_in_parquet_and_in_columns(read):
    whole = pd.concat([FRAME, FRAME.agg(["mean", "std"])])
    numbered = whole.set_axis([*range(14), "Mean", "SD"]).to_csv(index_label="no")
    assert_array_equal(read(numbered, drop=["no"]).values, X)
    assert_array_equal(read(whole.to_parquet, "t.parquet").values, X)
    assert_array_equal(read(whole.T.to_csv(), transpose=True).values, X)


@pytest.mark.parametrize("last", [["SC", "SD"], ["Min", "Max"], ["Average", "Average"]])
def test_samples_with_the_names_of_summaries_stay(read, last):
    frame = FRAME.set_axis([*FRAME.index[:-2], *last])
    assert_array_equal(read(frame.to_csv()).values, X)
    assert_array_equal(read(frame.to_csv() + "Total,1,2,3,4\n").values, X)


def test_features_in_rows_may_be_named_as_statistics(read):
    features = FRAME.set_axis(["Energy", "Skew", "Mean", "Median"], axis=1).T
    assert_array_equal(read(features.to_csv(), transpose=True).values, X)
    features.loc["Total"] = features.sum()
    assert_array_equal(read(features.to_csv(), transpose=True).values, X)


def test_a_summary_among_the_samples_is_pointed_out(read):
    with pytest.warns(UserWarning, match="Taken as samples: 'Mean'"):
        assert len(read(FRAME.rename({"R_a": "Mean"}).to_csv()).values) == 14


@pytest.mark.parametrize(
    ("before", "names"),
    [
        ({"Checked": False, "Accession": NAMES, "Text": list("abcd")}, NAMES),
        ({"Level": ["High", "Low"] * 2, "Checked": False, "Accession": NAMES}, NAMES),
        ({"Gene": NAMES, "Text": list("abcd")}, NAMES),
        ({"Gene": ["Q1", "", "Q3", ""]}, ["Q1", "x1", "Q3", "x3"]),
        ({"Checked": [False] * 4}, ["x0", "x1", "x2", "x3"]),
    ],
)
def test_features_in_rows_are_named_by_the_first_column_of_distinct_names(read, before, names):
    frame = pd.concat([pd.DataFrame(before), FRAME.T.reset_index(drop=True)], axis=1)
    table = read(frame.to_csv(index=False), transpose=True)
    assert table.all_names == names
    assert_array_equal(table.values, X)


def test_empty_headings_become_x_and_the_index(read_rows):
    with pytest.warns(UserWarning, match="'x1', 'x2'"):
        assert read_rows([["id", "a", "", "", "d"], *ROWS]).names == ["a", "x1", "x2", "d"]


def test_a_plain_table_gets_no_note(read):
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(read(FRAME.to_csv(index=False)).values, X)
