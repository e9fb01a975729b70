"""A table as people save it reads as the clean one does, or fails with the cause."""

import bz2
import gzip
import lzma
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from helpers import normal

from torchkaufs._cli.tables import limits
from torchkaufs._cli.tables.formats import delimited
from torchkaufs._cli.tables.text import compiled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VALUES = (normal(12, 5) * [1, 10, 5000, 1, 1]).round(2)
NAMES = ["é", "b", "c", "d", "e"]
FRAME = pd.DataFrame(VALUES, columns=NAMES)
NAMED = FRAME.set_axis([f"s_{i}" for i in range(12)])
CLEAN = FRAME.to_csv(index=False)
HEADER, _, BODY = CLEAN.partition("\n")


def with_cell(cell, row=3):
    frame = FRAME.astype(object)
    frame.iloc[row, 1] = cell
    return frame.to_csv(index=False)


SAVED = {
    "clean": CLEAN,
    **{
        code: CLEAN.encode(code)
        for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
    },
    "gzip": gzip.compress(CLEAN.encode()),
    **{repr(end): CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\r\r\n", ",\n", "\n,,,,\n"]},
    **{repr(mark): CLEAN.replace(",", mark) for mark in ["\t", ";", "|", " , ", "  "]},
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "decimal commas and tabs": FRAME.to_csv(index=False, sep="\t", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands": FRAME.to_csv(index=False, float_format="{:,.2f}".format),
    "true minus signs": CLEAN.replace("-", "−"),
    "full-width points": CLEAN.replace(".", "\uff0e"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Assay 7, March 2020\n\n" + CLEAN,
    "padded titles": "Assay,,,,\nExported:,2020,,,\n" + CLEAN,
    "comments": "# one\n# two, three\n" + CLEAN,
    "units": f"{HEADER}\nmg/L,%,°C,kg,1\n{BODY}",
    "bracketed units and a rule": f"{HEADER}\n[a],(b),,[-],(x y)\n-----------\n{BODY}",
    "one unit for all": f"{HEADER}\n{'intensity,' * 4}intensity\n{BODY}",
    "dashes": f"{HEADER}\n-,-,--,-,-\n{BODY}",
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "savetxt": "# " + CLEAN,
    "commas after the data only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "pandas index": FRAME.to_csv(),
    "pandas index, saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "R with row numbers": FRAME.to_csv(index_label=False),
    "R with row names": NAMED.to_csv(index_label=False, sep=" ", quoting=2),
    "notes of several lines": FRAME.assign(note='a "b"\nc').to_csv(index=False),
    "text columns": NAMED.assign(day="01.02.2020", kind="tumour").to_csv(index_label="sample"),
}


@pytest.fixture(autouse=True, params=["by rows", "compiled", "compiled in batches"])
def parser(request, monkeypatch):
    """Every test holds for each way through a file."""
    monkeypatch.setattr(compiled, "SMALLEST_BATCH", 10**9 if request.param == "by rows" else 0)
    if request.param == "compiled in batches":
        monkeypatch.setattr(compiled, "BATCH_SIZE", 100)


@pytest.mark.parametrize("gap", ["", "NA", "null", "<LOD"])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"quoting": 2}])
def test_an_ordinary_file_never_leaves_the_compiled_parser(read, monkeypatch, gap, options):
    monkeypatch.setattr(compiled, "SMALLEST_BATCH", 0)
    monkeypatch.setattr(delimited, "convert_rows", lambda *_: pytest.fail("read by rows"))
    frame = pd.DataFrame(normal(12, 5), NAMED.index, NAMES).mask(np.eye(12, 5) > 0)
    content = frame.assign(kind=["a, b", "NA", "007"] * 4).to_csv(na_rep=gap, **options)
    table = read(content, missing=("<LOD",), drop=["kind"])
    np.testing.assert_array_equal(table.values, frame)
    assert dict(table.aside)["kind"][:2] == ["a, b", "NA"]
    assert table.row_place(11) == "row 12 (line 13)"


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it(read, form):
    table = read(SAVED[form])
    assert table.names == NAMES
    assert np.array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        "Title\n" + BODY,
        NAMED.to_csv(header=False),
        pd.DataFrame(VALUES).to_csv(),
        pd.DataFrame(VALUES).to_csv(index=False),
    ],
)
def test_a_table_without_names(read, content):
    assert np.array_equal(read(content).values, VALUES)


@pytest.mark.parametrize(
    ("content", "cause", "option", "first"),
    [
        ("2019,2020,2021,2022,2023\n" + BODY, "--header", {"header": True}, VALUES[0, 0]),
        ("a;b\n1,234;2\n3;4\n5;6", "'1,234' on line 2.*--decimal", {"decimal": ","}, 1.234),
        ("a;b\n1.234;2\n3;4\n5;6", "--decimal", {"decimal": ","}, 1234),
        (
            CLEAN.replace(HEADER, "x,y,z,u,v\n" + HEADER),
            "not a number",
            {"skip_rows": 1},
            VALUES[0, 0],
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, cause, option, first):
    with pytest.raises(ValueError, match=cause):
        read(content)
    assert read(content, **option).values[0, 0] == first


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        (HEADER, "no rows"),
        (CLEAN[:-15], "line 13 has . cell.*cut short"),
        (CLEAN + "1,2,3,4,5,6\n", "line 14 has 6"),
        ("a,b,c\n" + BODY, "line 1 has 3"),
        ("a,b,c,d\n" + BODY, "line 1 has 4"),
        ("1.5,2.5,3.5,4.5\n" + BODY, "line 1 has 4"),
        (CLEAN + '1,2,3,4,"5', "cut short"),
        (CLEAN + '1,2,3,"4"4,5\n', "line 14.*stray quote"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (bytes(range(256)), "not text"),
        (with_cell(""), r"row 4 \(line 5\), column 'b' is missing.*--fill-missing"),
        (with_cell("NA", row=0), "row 1 .*'b' is missing"),
        (with_cell("inf"), "row 4 .*'b' is infinite"),
        (with_cell("1_0"), "row 4 .*'b': '1_0' is not a number"),
        (with_cell("oops", row=0).partition("\n")[2], "'oops'.*--no-header"),
        (FRAME.assign(b="12%").to_csv(index=False), "'12%' is not a number"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_missing_cells_take_the_median(read):
    assert read(with_cell("NA"), fill=True).values[3, 1] == np.median(np.delete(VALUES[:, 1], 3))
    sparse = scipy.sparse.csr_array([[0, 1], [np.nan, 2], [4, 3], [0, 4], [6, 5]])
    table = read(lambda path: scipy.sparse.save_npz(path, sparse), "t.npz", fill=True)
    assert table.values[1, 0] == 2


def test_a_gene_table_is_turned_and_keeps_its_labels(read):
    genes = NAMED.assign(kind=list("xy") * 6).T
    genes.insert(0, "description", "some text")
    table = read(genes.to_csv(sep="\t", index_label="gene"), transpose=True, drop=["s_11", "e"])
    assert table.names == NAMES[:4]
    assert np.array_equal(table.values, VALUES[:11, :4])
    assert dict(table.aside)["kind"] == list("xyxyxyxyxyx")


@pytest.mark.parametrize(("heading", "drop"), [("gene_id", []), ("code", ["0"])])
def test_numbers_can_name_the_features_of_a_gene_table(read, heading, drop):
    genes = NAMED.T.set_axis([7157, 672, 1956, 4609, 207])
    table = read(genes.to_csv(index_label=heading), transpose=True, drop=drop)
    assert table.names == ["7157", "672", "1956", "4609", "207"]
    assert np.array_equal(table.values, VALUES)


def write_h5ad(path):
    import anndata

    anndata.AnnData(scipy.sparse.csr_matrix(VALUES), var=pd.DataFrame(index=NAMES)).write_h5ad(path)


BINARY = {
    "t.npy": lambda path: np.save(path, VALUES),
    "t.npz": lambda path: np.savez(path, data=VALUES, y=np.arange(12)),
    "sparse.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.coo_array(VALUES)),
    "t.mat": lambda path: scipy.io.savemat(path, {"X": VALUES, "Y": np.arange(12)}),
    "turned.mat": lambda path: scipy.io.savemat(path, {"fea": VALUES.T, "gnd": np.arange(12)}),
    "t.parquet": NAMED.assign(kind="x").to_parquet,
    "t.h5ad": write_h5ad,
}


@pytest.mark.parametrize("name", BINARY)
def test_binary_formats_whole_and_cut_short(read, name, tmp_path):
    table = read(BINARY[name], name)
    assert np.array_equal(table.columns(range(5)), VALUES)
    assert table.names == (NAMES if name.endswith(("parquet", "h5ad")) else None)
    with pytest.raises(ValueError, match="Cannot read"):
        read((tmp_path / name).read_bytes()[:300], "cut" + name)


@pytest.mark.parametrize("name", ["t.npy", "t.npz", "t.pkl", "t.csv"])
def test_nothing_is_unpickled(read, name, monkeypatch):
    objects = VALUES.astype(object)
    save = {"t.npy": np.save, "t.npz": np.savez}.get(name)
    for function in ("load", "loads"):
        monkeypatch.setattr(pickle, function, lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(ValueError, match="Cannot read"):
        read((lambda path: save(path, objects)) if save else pickle.dumps(objects), name)


def test_a_missing_extra_gives_the_install_command(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(ImportError, match="pip install anndata"):
        read(b"x", "t.h5ad")


def test_the_size_limit_holds_before_and_after_decompression(read, monkeypatch):
    def huge(path):
        with path.open("wb") as file:
            file.truncate(limits.TEXT_LIMIT + 1)

    with pytest.raises(ValueError, match="limit of 4 GiB"):
        read(huge)
    monkeypatch.setattr(limits, "TEXT_LIMIT", 10_000)
    with pytest.raises(ValueError, match="limit"):
        read(gzip.compress((CLEAN + BODY * 100).encode()))
