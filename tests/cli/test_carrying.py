"""`select --reduced` and `apply` write one file, change no carried cell, and read it back."""

import csv
import signal
import subprocess
import sys
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import drawing, normal, planted, run

from torchkaufs._cli import main
from torchkaufs._cli.tables import writing
from torchkaufs._cli.tables.text import compiled
from torchkaufs._core.selection import Selection

X = planted(60, 8)[0].round(3)
FRAME = pd.DataFrame(X).add_prefix("g")
NAMES = ["+1V", "-4V", "=a", "@b", "'+c", "a,b", 'q"r', "gène", "x y", "v1", "V2", "450.5", "1E4"]
KEYS = [
    lambda i: str(2**53 + i),
    lambda i: f"{i:05}",
    lambda i: f"{i % 8 + 1}E{i % 12 + 1}",
    lambda i: f"{i}.50",
    lambda i: str(-(i % 3)),
]
LABELS = ["None", "NA", "", "a, b", 'say "x"', "two\nlines", " padded ", "+", "-1", "1e3", "ünï"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def notes(line):
        code, (_, err) = main(line.split()), capsys.readouterr()
        assert code == 0, err
        return err

    return notes


def columns_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return {name: list(cells) for name, *cells in zip(*csv.reader(file), strict=True)}


@pytest.mark.parametrize("seed", range(24))
def test_any_table_comes_through_whole(command, monkeypatch, seed):
    rng = drawing(seed)
    monkeypatch.setattr(compiled, "BATCH_SIZE", 700)
    monkeypatch.setattr(compiled, "SMALLEST_BATCH", 0)
    code, suffix = (
        rng.choice(["-1", "-9999", "<LOD"]),
        ["xlsx", "h5ad", "parquet", "tsv.gz"][seed % 4],
    )
    labels = rng.choice(LABELS[: 3 if seed % 2 else None], 60).tolist()
    carried = {
        "key": list(map(KEYS[seed % 5], range(60))),
        "who": ["None"] * 40 + labels[:8] + ["case"] * 12 if seed % 3 else [*labels[:9], *"x" * 51],
    }
    cells = np.where(rng.random(X.shape) < 0.1, code, (X + 10).round(3).astype(str))
    table = carried | dict(zip(rng.permutation(NAMES).tolist(), cells.T.tolist(), strict=False))
    names = rng.permutation(list(table)).tolist()
    with open("t.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([names, *zip(*map(table.get, names), strict=True)])

    flags = f"--drop key --missing-values {code}" + " --fill-missing" * (seed % 3 == 1)
    command(f"select t.csv -k 4 {flags} --save s.json --reduced a.csv")
    command("apply s.json t.csv --reduced b.csv")
    command("apply s.json a.csv --reduced c.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes() == Path("c.csv").read_bytes()
    written = columns_of("a.csv")
    assert {name: written[name] for name in carried} == carried

    command(f"apply s.json t.csv --reduced d.{suffix}")
    command(f"apply s.json d.{suffix} --reduced d.csv")
    if suffix == "xlsx":  # a sheet is read without its padding, and with 16 digits
        written["who"] = [cell.strip() for cell in written["who"]]
    again = columns_of("d.csv")
    for name in written:
        if name in carried:
            assert again[name] == written[name]
        else:
            values, expected = ([float(c or "nan") for c in t[name]] for t in (again, written))
            np.testing.assert_allclose(values, expected, rtol=1e-15)
            assert np.nanmin(values) > 0


def test_parquet_keeps_the_type_of_a_carried_column_and_needs_no_pandas(command):
    carried = {
        "key": pa.array([None, *range(2**62, 2**62 + 59)]),
        "price": pa.array([Decimal(i) / 100 for i in range(60)], pa.decimal128(6, 2)),
        "seen": pa.array(range(60), pa.timestamp("ns", "UTC")),
        "site": pa.array(["a", None, "b"] * 20).dictionary_encode(),
        "dose": pa.array(np.float32(X[:, 0])),
    }
    pq.write_table(pa.table(carried | dict(FRAME.items())), "t.parquet")
    hidden = "class No:\n def find_spec(n, *_):\n  if n == 'pandas': raise ModuleNotFoundError(n)"
    line = "select t.parquet -k 2 --drop key price dose --reduced r.parquet --save s.json"
    code = f"import sys\n{hidden}\nsys.meta_path.insert(0, No)\nfrom torchkaufs._cli import main"
    run("-c", f"{code}\nsys.exit(main({line.split()}))")
    written = pq.read_table("r.parquet")
    assert all(written[name].combine_chunks().equals(carried[name]) for name in carried)
    command("apply s.json t.parquet --reduced r.csv")
    assert columns_of("r.csv")["key"][:3] == ["", str(2**62), str(2**62 + 1)]
    command("apply s.json t.parquet --reduced r.h5ad")
    assert anndata.read_h5ad("r.h5ad").obs["key"].tolist()[:3] == [pd.NA, 2**62, 2**62 + 1]


def test_an_h5ad_file_keeps_its_obs(command):
    obs = pd.DataFrame({"kind": pd.Categorical(["a", "b"] * 30), "key": np.arange(60) + 2**60})
    obs.index = pd.Index([f"cell{i}" for i in range(60)], dtype=object)
    anndata.AnnData(X, obs).write_h5ad("t.h5ad")
    command("select t.h5ad -k 6 --reduced r.h5ad")
    reduced = anndata.read_h5ad("r.h5ad")
    pd.testing.assert_frame_equal(reduced.obs, obs, check_index_type=False, check_categorical=False)
    assert np.array_equal(reduced.X, X[:, :6])


def test_a_dropped_row_of_a_transposed_table_is_carried_as_it_was(command):
    keys = [str(2**53 + i) for i in range(60)]
    FRAME.assign(key=keys).rename("s{}".format).T.to_csv("t.csv")
    command("select t.csv -k 2 --transpose --drop key --reduced r.csv")
    assert columns_of("r.csv")["key"] == keys


def test_a_carried_decimal_comma_stays_and_is_read_back(command):
    FRAME.assign(age=np.arange(60) + 0.5).to_csv("t.csv", sep=";", decimal=",", index=False)
    command("select t.csv -k 2 --drop age --save s.json --reduced a.csv")
    command("apply s.json a.csv --reduced b.csv")
    assert columns_of("a.csv")["age"][1] == "1,5"
    assert columns_of("a.csv") == columns_of("b.csv")


def test_apply_says_how_it_matched(command):
    FRAME.to_csv("t.csv", index=False)
    command("select t.csv -k 3 --save s.json --reduced a.csv")
    FRAME.to_csv("bare.csv", index=False, header=False)
    FRAME.iloc[:, ::-1].rename(columns=lambda name: f" {name.upper()}").to_parquet("up.parquet")
    for name, note in [("bare.csv", "by position"), ("up.parquet", "differ in case")]:
        assert note in command(f"apply s.json {name} --reduced b.csv")
        assert columns_of("b.csv") == columns_of("a.csv")


def test_a_header_of_numbers_is_read_back(command):
    FRAME.set_axis(range(400, 408), axis=1).to_csv("t.csv", index=False)
    command("select t.csv -k 3 --header --save s.json --reduced a.csv")
    command("apply s.json a.csv --reduced b.csv")
    assert columns_of("b.csv") == columns_of("a.csv")


def test_a_batch_is_pointed_out_and_a_gene_is_not(command):
    FRAME.assign(batch=np.arange(60) % 3 + 1, Ids=normal(60, 1, 1)).to_csv("t.csv", index=False)
    assert "Taken as features: 'batch'. " in command("select t.csv -k 3")


def test_drop_takes_patterns(command):
    FRAME.assign(Metadata_a=1, Metadata_b=2, **{"x[1]": 3}).to_csv("t.csv", index=False)
    assert "of 8 features" in command("select t.csv -k 3 --drop Metadata_* x[1]")


@pytest.mark.parametrize(
    ("flag", "kind", "is_noted"),
    [("", "numbers", True), *((f"--target-kind {k}", k, False) for k in ("numbers", "classes"))],
)
def test_the_kind_of_a_target_of_whole_numbers(command, flag, kind, is_noted):
    FRAME.assign(age=np.arange(60) // 2 + 40).to_csv("t.csv", index=False)
    err = command(f"select t.csv -k 3 --target age {flag}")
    assert f"'age' was read as {kind}" in err
    assert ("--target-kind classes" in err) == is_noted


@pytest.fixture
def foreground():
    """A shell starts a background job with SIGINT ignored, which the command would respect."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("foreground")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(
    ("owner", "name", "are_new"),
    [(writing, "write_rows", False), (Selection, "save", False), (Path, "replace", True)],
)
def test_a_signal_leaves_all_outputs_old_or_all_new(
    command, monkeypatch, number, owner, name, are_new
):
    original = getattr(owner, name)

    def interrupted(*args):
        original(*args)
        signal.raise_signal(number)

    FRAME.to_csv("t.csv", index=False)
    outputs = [Path("r.csv"), Path("s.json")]
    for path in outputs:
        path.write_text("old")
    monkeypatch.setattr(owner, name, interrupted)
    with pytest.raises(SystemExit, match=str(128 + number)):
        sys.exit(main(["select", "t.csv", "-k", "2", "--reduced", "r.csv", "--save", "s.json"]))
    assert sorted(Path().iterdir()) == [*outputs, Path("t.csv")]
    assert [path.read_text() != "old" for path in outputs] == [are_new] * 2


def sheet_columns(path):
    return {
        name: cells
        for name, *cells in zip(*openpyxl.load_workbook(path).active.values, strict=True)
    }


def test_a_workbook_keeps_the_type_of_each_carried_cell(command):
    carried = {
        "dose": [20.5, 3, None] * 20,
        "seen": [datetime(2020, 1, 31), datetime(2021, 2, 3, 4, 5)] * 30,
        "code": ["007", "12", "20.5"] * 20,
        "mixed": [1.5, "n.d.", True] * 20,
    }
    FRAME.join(pd.DataFrame(carried, dtype=object)).to_excel("t.xlsx", index=False)
    command("select t.xlsx -k 2 --drop dose code mixed --save s.json --reduced a.xlsx")
    command("apply s.json a.xlsx --reduced b.xlsx")
    command("apply s.json t.xlsx --reduced c.parquet")
    for written in (sheet_columns("a.xlsx"), sheet_columns("b.xlsx")):
        assert {name: written[name] for name in carried} == carried
    written = pq.read_table("c.parquet").to_pydict()
    assert all(written[name] == carried[name] for name in ("dose", "seen", "code"))


@pytest.mark.parametrize("suffix", ["h5ad", "parquet", "xlsx"])
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["20.5", "3", "0.30000000000000004"], [20.5, 3, 0.1 + 0.2]),
        (["1.250", "NA", "3.125"], [1.25, None, 3.125]),
        (["1", "", "-3"], [1, None, -3]),
        *((cells, cells) for cells in (["007", "8", "9"], ["1.1", "1.10", "2"], ["1E4", "2", "3"])),
        ([str(2**64), "1", "2"], [str(2**64), "1", "2"]),
    ],
)
def test_text_becomes_numbers_where_that_loses_nothing(command, suffix, cells, expected):
    FRAME.assign(y=cells * 20).to_csv("t.csv", index=False)
    command(f"select t.csv -k 2 --method variance --drop y --reduced r.{suffix}")
    column = {
        "h5ad": lambda: anndata.read_h5ad("r.h5ad").obs["y"].tolist(),
        "parquet": lambda: pq.read_table("r.parquet")["y"].to_pylist(),
        "xlsx": lambda: sheet_columns("r.xlsx")["y"],
    }[suffix]()
    assert [None if pd.isna(cell) else cell for cell in column[:3]] == expected


def test_typed_columns_go_into_a_workbook_if_it_holds_them(command):
    carried = {
        "dose": pa.array([0.1, None] * 30, pa.float32()),
        "day": pa.array([datetime(2020, 1, 31)] * 60),
        "key": pa.array([2**62] * 60),
        "exact": pa.array([1] * 60, pa.timestamp("ns", "UTC")),
    }
    pq.write_table(pa.table(carried | dict(FRAME.items())), "t.parquet")
    command("select t.parquet -k 2 --drop dose key --reduced r.xlsx")
    written = sheet_columns("r.xlsx")
    assert [written[name][0] for name in carried] == [
        0.1,
        datetime(2020, 1, 31),
        str(2**62),
        "1970-01-01 00:00:00.000000001Z",
    ]


def test_features_without_a_heading_are_found_again(command):
    FRAME.set_axis(["a", "", "", "", "e", "f", "g", "h"], axis=1).assign(y=1).to_csv("t.csv")
    command("select t.csv -k 6 --drop y --save s.json --reduced a.csv")
    command("apply s.json t.csv --reduced b.csv")
    assert {"x1", "x2", "x3"} < set(columns_of("a.csv"))
    assert columns_of("a.csv") == columns_of("b.csv")


def measurements(n, seed):
    rng = drawing(seed)
    columns = {"celsius": rng.normal(15, 8, n), "age": rng.uniform(1, 9, n)}
    columns |= {"volts": rng.normal(size=n), "rare": 50.0 * (rng.random(n) < 0.05)}
    return pd.DataFrame(columns | {"skewed": rng.lognormal(0, 1.5, n)})


def test_apply_names_the_picks_in_other_units(command):
    measurements(400, 0).to_csv("t.csv", index=False)
    command("select t.csv -k 5 --save s.json")

    def note(frame):
        frame.to_csv("new.csv", index=False)
        return command("apply s.json new.csv --reduced r.csv").partition("Far from")[2]

    assert not any(note(measurements(n, seed)) for n in (25, 300) for seed in range(1, 9))
    new = measurements(100, 1)
    assert not note(new.assign(age=[-9999, *new["age"][1:]]))
    changes = [("celsius", 1.8, 32), ("age", 12, 0), ("age", 1 / 12, 0)]
    for name, factor, shift in [*changes, ("volts", 10, 0), ("volts", 0.1, 0)]:
        said = note(new.assign(**{name: new[name] * factor + shift}))
        assert [other for other in new if repr(other) in said] == [name]


def test_a_signal_while_a_workbook_is_written_gives_one_line(command):
    FRAME.to_csv("t.csv", index=False)
    command("select t.csv -k 2 --save s.json")
    script = """
import signal, sys
from openpyxl.worksheet import _writer
from torchkaufs._cli import main
write_cell = _writer.write_cell
def interrupted(stream, sheet, cell, *more):
    if (cell.row, cell.column) == (30, 1):
        signal.raise_signal(signal.SIGTERM)
    write_cell(stream, sheet, cell, *more)
_writer.write_cell = interrupted
sys.exit(main("apply s.json t.csv --reduced r.xlsx".split()))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (143, "torchkaufs: stopped by SIGTERM.\n")
    assert sorted(map(str, Path().iterdir())) == ["s.json", "t.csv"]
