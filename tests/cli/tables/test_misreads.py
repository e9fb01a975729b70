"""Files that are easily misread, or wrongly refused."""

import io
import struct
import sys

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal
from test_formats import DESCRIBED, FRAME, GCT, GENES, GEO, KINDS, X, hdf5, mat73, tsv, written

from torchkaufs._cli.tables import limits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def market(field, value):
    return f"%%MatrixMarket matrix coordinate {field} general\n% c\n2 2 2\n1 1 7\n2 2 {value}\n"


@pytest.mark.parametrize(
    ("field", "cell", "value"),
    [("integer", "1e+05", 1e5), ("integer", "2.5", 2.5), ("real", "+1.5D+02", 150)],
)
def test_matrix_market_values_are_read_whole(read, field, cell, value):
    assert read(market(field, cell), "m.mtx").values[1, 1] == value


@pytest.mark.parametrize("cell", ["0,25", "1 000", "3x", "1.2.3", "0x10"])
def test_an_odd_matrix_market_value_is_named(read, cell):
    with pytest.raises(ValueError, match=f"line 5, '2 2 {cell}'"):
        read(market("real", cell), "m.mtx")


def test_a_repeated_geo_key_keeps_all_its_values(read):
    more = "".join(
        "\t".join([f"!Sample_characteristics_{channel}", *[f'"kind: {value}"'] * 15]) + "\n"
        for channel, value in [("ch1", "adult"), ("ch2", "pool")]
    )
    mark = "!series_matrix_table_begin"
    labels = dict(read(GEO.replace(mark, more + mark), "s.txt").aside)
    assert [labels[key][:3] for key in ("kind", "kind_2", "kind_ch2")] == [
        KINDS[:3],
        ["adult"] * 3,
        ["pool"] * 3,
    ]


def test_libsvm_obeys_its_comment_or_says_what_it_assumed(read):
    rows = "0 1:5 2:6\n1 2:7\n"
    assert read("# Column indices are zero-based\n" + rows).columns([0, 1]).tolist()[0] == [0, 5]
    with pytest.warns(UserWarning, match="assumed to be one-based"):
        assert read(rows).columns([0, 1]).tolist()[0] == [5, 6]


def string_variable():
    """The bytes of a MATLAB `string`, which SciPy can skip but not describe."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    handle = written(lambda file: scipy.io.savemat(file, {"a": np.uint32([[1]])}))[128:]
    names = b"".join(element(1, name) for name in (b"names", b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + handle)


def struct_73(file):
    group, references = file.create_group("data"), []
    group.attrs["MATLAB_class"], group["X"] = np.bytes_("struct"), X
    for i, kind in enumerate(KINDS):
        text = file.create_dataset(f"#refs#/{i}", data=np.uint16([[ord(c)] for c in kind]))
        text.attrs["MATLAB_class"] = np.bytes_("char")
        references.append(text.ref)
    group.create_dataset("Y", data=[references], dtype=h5py.ref_dtype)
    group["Y"].attrs["MATLAB_class"] = np.bytes_("cell")


def mat(**variables):
    return written(lambda file: scipy.io.savemat(file, variables))


CELLS = np.array(KINDS, object)[:, None]
MATLAB = {
    "labels in cells": (mat(X=X.T, Y=CELLS), None),
    "labels in rows of text": (mat(X=X.T, Y=KINDS), None),
    "beside a string": (mat(X=X) + string_variable() + mat(Y=CELLS)[128:], None),
    "in a struct": (mat(data={"X": X.T, "Y": CELLS}), None),
    "in a named struct": (mat(other=X + 1, data={"X": X, "Y": CELLS}), "data"),
    "in a named field": (mat(a={"b": {"c": X, "d": X + 1, "Y": CELLS}}), "a.b.c"),
    "in a struct of version 7.3": (hdf5(struct_73), None),
}


@pytest.mark.parametrize("name", MATLAB)
def test_matlab_files_as_people_save_them(read, name):
    content, matrix = MATLAB[name]
    table = read(content, "m.mat", matrix=matrix)
    assert_array_equal(table.values, X)
    assert dict(table.aside)["Y"] == KINDS


def test_a_sparse_matrix_of_zeros_in_version_73(read):
    def write(path):
        mat73(X=scipy.sparse.csc_array((4, 3)))(path)
        with h5py.File(path, "r+") as file:
            del file["X/data"], file["X/ir"]

    assert_array_equal(read(write, "m.mat").columns(range(3)), np.zeros((4, 3)))


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("word", ["<LOD", "n.d.", "BDL", "Undetermined"])
def test_a_first_sample_without_numbers_is_no_row_of_units(read, word, index):
    frame = FRAME.astype(object)
    frame.iloc[0] = word
    with pytest.raises(ValueError, match=rf"row 1 .*'{word}' is not a number.*--missing-values"):
        read(frame.to_csv(index=index))
    values = read(frame.to_csv(index=index), missing=(word,)).values
    assert_array_equal(values, np.vstack([np.full(9, np.nan), X[1:]]))


CODED = np.where(np.eye(15, 9), -999.9, X)
WITH_CODES = {
    "t.csv": pd.DataFrame(CODED, columns=GENES).to_csv(index=False, float_format="%.3f"),
    "t.npy": lambda path: np.save(path, np.float32(CODED)),
    "t.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.coo_array(CODED)),
    "t.parquet": FRAME.astype(str).mask(np.eye(15, 9) > 0, "<LOD").to_parquet,
}


@pytest.mark.parametrize("name", WITH_CODES)
def test_the_users_codes_are_missing_in_every_format(read, name):
    table = read(WITH_CODES[name], name, missing=("-999.9", "<LOD"))
    assert_array_equal(table.columns(range(9)), np.where(np.eye(15, 9), np.nan, X))


@pytest.mark.parametrize(
    "content",
    [
        GCT.replace("s0", "RT").replace("s1\t", "POS\t"),
        GCT.replace("g2\t2", 'g2\t"Clone 23" mRNA').replace("g4\t4", 'g4\t"5 prime'),
        "#1.2\n9\t15\n" + tsv(DESCRIBED, index_label="Name", quoting=2),
    ],
)
def test_a_gct_file_is_what_it_declares(read, content):
    table = read(content, "m.gct")
    assert table.names == GENES
    assert_array_equal(table.values, X)


@pytest.mark.parametrize("title", ["", "Run 7\n"])
def test_the_header_of_savetxt(read, title):
    table = read(lambda path: np.savetxt(path, X, header=title + " ".join(GENES)), "t.txt")
    assert table.names == GENES
    assert_array_equal(table.values, X)


def test_lists_in_parquet_are_set_aside(read):
    with pytest.warns(UserWarning, match="lists or records: 'tags', 'meta'"):
        table = read(FRAME.assign(tags=[[1, 2]] * 15, meta=[{"a": 1}] * 15).to_parquet, "t.parquet")
    assert table.names == GENES


def test_a_repeated_name_in_parquet(read):
    table = read(lambda path: pq.write_table(pa.table([*X.T], names=["a"] * 9), path), "t.parquet")
    assert_array_equal(table.values, X)


def test_a_folder_of_parquet_parts(read):
    def parts(folder):
        folder.mkdir()
        (folder / "_SUCCESS").touch()
        for i in range(15):
            FRAME[i : i + 1].to_parquet(folder / f"part.{i}.parquet")

    assert_array_equal(read(parts, "parts.parquet").values, X)
    table = read(lambda path: FRAME.assign(site=KINDS).to_parquet(path, partition_cols="site"), "h")
    assert_array_equal(table.values, X[np.argsort(KINDS, kind="stable")])
    assert dict(table.aside)["site"] == sorted(KINDS)


def test_objects_beside_the_matrix_are_passed_over(read):
    table = read(lambda path: np.savez(path, X=X, names=np.array(GENES, object)), "t.npz")
    assert_array_equal(table.values, X)


def test_a_hidden_sheet_counts_only_when_named(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for sheet, values in [(book.active, X), (book.create_sheet("old"), X + 1)]:
        for row in [GENES, *values.tolist()]:
            sheet.append(row)
    book["old"].sheet_state = "hidden"
    book.save(file)
    assert_array_equal(read(file.getvalue(), "t.xlsx").values, X)
    assert_array_equal(read(file.getvalue(), "t.xlsx", matrix="old").values, X + 1)


def test_wavelengths_without_a_heading_are_pointed_out(read):
    spectra = FRAME.T.set_axis(np.linspace(1100, 1000, 9)).to_csv(header=False)
    with pytest.warns(UserWarning, match="--drop 0"):
        read(spectra, transpose=True, header=False)
    assert_array_equal(read(spectra, transpose=True, header=False, drop=["0"]).values, X)


def test_only_the_used_matrix_of_an_h5ad_file_is_loaded(read, monkeypatch):
    cells = anndata.AnnData(X, FRAME[[]], FRAME.T[[]], obsm={"large": np.zeros((15, 30_000))})
    cells.raw = anndata.AnnData(X[:, :4] + 1, var=FRAME.T[:4][[]])
    monkeypatch.setattr(limits, "BINARY_LIMIT", 10**6)

    def write(path):
        cells.write_h5ad(path, compression="gzip")

    assert_array_equal(read(write, "m.h5ad").values, X)
    assert read(write, "m.h5ad", matrix="raw").names == GENES[:4]


def test_a_large_npy_file_is_not_told_to_become_one(read, monkeypatch):
    monkeypatch.setattr(limits, "MAPPED_LIMIT", 100)
    with pytest.raises(ValueError, match="mmap_mode") as error:
        read(lambda path: np.save(path, X), "t.npy")
    assert "as .npy" not in str(error.value)


@pytest.mark.parametrize("name", ["t.parquet", "t.feather"])
@pytest.mark.parametrize("largest", [14, 2**100, 2**127 - 1])
def test_integers_of_128_bits(read, name, largest, monkeypatch):
    keys = [*range(14), largest]
    wide = pl.Series(keys, dtype=pl.Int128)
    frame = pl.from_pandas(FRAME).with_columns(count=wide, key=wide)
    write = frame.write_parquet if name == "t.parquet" else frame.write_ipc
    table = read(write, name, drop=["key"])
    assert_array_equal(table.values, np.c_[X, np.array(keys, float)])
    assert dict(table.aside)["key"] == list(map(str, keys))
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ValueError, match="128 bits, which only polars reads"):
        read(lambda path: None, name)
