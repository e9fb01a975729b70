"""The same matrix in every format that instruments and archives produce."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import tarfile
import zipfile

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import torch
from helpers import planted
from sklearn.datasets import dump_svmlight_file

from torchkaufs._cli.tables import limits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X, Y = planted(n=15, d=9)
X = np.floor(3 * X).clip(min=0)
CSR, GENES = scipy.sparse.csr_array(X), [f"g{j}" for j in range(9)]
FRAME = pd.DataFrame(X, [f"s{i}" for i in range(15)], GENES)
KINDS = np.array(["liver", "lung", "skin"])[Y].tolist()


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def tsv(frame, **options):
    return frame.to_csv(sep="\t", **options)


def hdf5(fill, **options):
    def write(path):
        with h5py.File(path, "w", **options) as file:
            fill(file)

    return write


def mat73(**variables):
    def fill(file):
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                csc, item = value.tocsc(), file.create_group(name)
                item.update(data=csc.data, ir=np.uint64(csc.indices), jc=np.uint64(csc.indptr))
                item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            else:
                item = file.create_dataset(name, data=np.atleast_2d(value).T)
            item.attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")

    def write(path):
        hdf5(fill, userblock_size=512)(path)
        with path.open("rb+") as file:
            file.write(b"MATLAB 7.3 MAT-file")

    return write


def tenx_h5(*groups, names="features/name"):
    def fill(file):
        for name in groups:
            group = file.create_group(name)
            group.update(data=CSR.data, indices=CSR.indices, indptr=CSR.indptr, shape=X.T.shape)
            group.update({names: np.bytes_(GENES), "barcodes": np.bytes_(FRAME.index.tolist())})

    return hdf5(fill)


def tenx_folder(*prefixes, genes="features.tsv.gz"):
    def write(path):
        path.mkdir(exist_ok=True)
        for prefix in prefixes:
            (path / f"{prefix}matrix.mtx.gz").write_bytes(gzip.compress(market(CSR.T)))
            (path / f"{prefix}barcodes.tsv").write_text("\n".join(FRAME.index))
            rows = "".join(f"ENSG{j}\t{gene}\tGene Expression\n" for j, gene in enumerate(GENES))
            (path / (prefix + genes)).write_bytes(gzip.compress(rows.encode()))

    return write


def market(matrix):
    return written(lambda file: scipy.io.mmwrite(file, matrix))


def workbook(**sheets):
    def write(path):
        book = openpyxl.Workbook()  # its first sheet stays empty
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)

    return write


def h5ad(X=None, **layers):
    return anndata.AnnData(X, FRAME[[]], FRAME.T[[]], layers=layers).write_h5ad


SHEET = [[None, "Assay 7"], [], [None, "sample", *GENES, "kind"], [None, None, *["mg/L"] * 9]]
SHEET += [[None, f"s{i}", *row, KINDS[i]] for i, row in enumerate(X.tolist())]
LIBSVM = written(lambda file: dump_svmlight_file(X, Y, file, zero_based=False, comment="a, b"))
GEO = (
    '!Series_title\t"A "quoted" title"\n\n'
    + "\t".join(["!Sample_characteristics_ch1", *(f'"kind: {kind}"' for kind in KINDS)])
    + "\n!series_matrix_table_begin\n"
    + tsv(FRAME.T, index_label="ID_REF", quoting=2)
    + "!series_matrix_table_end\n"
)
DESCRIBED = pd.concat([pd.DataFrame({"Description": range(9)}, GENES), FRAME.T], axis=1)
GCT = "#1.2\t\t\n9\t15\t\n" + tsv(DESCRIBED, index_label="Name")
HEADER, _, BODY = tsv(DESCRIBED, index_label="id").partition("\n")
GCT_13 = "\n".join(["#1.3", "9\t15\t1\t1", HEADER, "\t".join(["kind", "na", *KINDS]), BODY])

SPARSE = {
    "m.mtx": market(CSR),
    "m.txt.xz": lzma.compress(market(CSR)),
    "windows.mtx": market(CSR).decode().replace("\n", "\r\n").encode("utf-16"),
    "m.svm": LIBSVM,
    "m.bz2": bz2.compress(LIBSVM),
    "coo.pt": lambda path: torch.save(torch.tensor(X).to_sparse(), path),
    "csr.pth": lambda path: torch.save(torch.tensor(X).to_sparse_csr(), path),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"counts": CSR}),
    "sparse73.mat": mat73(counts=CSR),
    "layer.h5ad": h5ad(counts=CSR),
}
TURNED = {
    "series_matrix.txt.gz": gzip.compress(GEO.encode()),
    "m.gct": GCT,
    "m13.gct": GCT_13,
    "tenx": tenx_folder(""),
    "tenx2": tenx_folder("GSM1_", genes="genes.tsv"),
    "tenx.h5": tenx_h5("matrix"),
    "tenx2.h5": tenx_h5("hg19", names="gene_names"),
}
DENSE = {
    "dense.mtx": market(X),
    "m.feather": FRAME.reset_index().to_feather,
    "parquet.dat": FRAME.to_parquet,
    "m.xlsx": workbook(data=SHEET),
    "notes.xlsx": workbook(notes=[["Read me"], ["Run 7 of 2024"]], data=SHEET),
    "m.pt": lambda path: torch.save({"a": {"b": torch.tensor(X).bfloat16()}, "n": 3}, path),
    "pair.pt": lambda path: torch.save((torch.tensor(X), torch.tensor(Y)), path),
    "own.mat": lambda path: scipy.io.savemat(path, {"spectra": X, "kind": Y, "note": "text"}),
    "m73.mat": mat73(spectra=X, kind=Y, note=np.ones((3, 3))),
    "turned73.mat": mat73(fea=X.T, gnd=Y),
    "plain.h5": hdf5(lambda file: file.update({"run/values": X, "kind": np.bytes_(KINDS)})),
}
EVERY = SPARSE | TURNED | DENSE


@pytest.mark.parametrize("name", EVERY)
def test_every_format_gives_the_same_matrix(read, name):
    table = read(EVERY[name], name)
    assert table.values.shape == X.shape
    assert np.array_equal(table.columns(range(9)), X)
    assert scipy.sparse.issparse(table.values) == (name in SPARSE or "tenx" in name)
    assert table.names in (None, GENES)


@pytest.mark.parametrize("name", TURNED)
@pytest.mark.parametrize("transpose", [False, True])
def test_a_fixed_orientation_is_turned_once_with_a_note(read, name, transpose):
    with pytest.warns(UserWarning, match="rows were read as features"):
        table = read(TURNED[name], name, transpose=transpose)
    assert (table.names, dict(table.aside)["sample"]) == (GENES, FRAME.index.tolist())
    assert np.array_equal(table.columns(range(9)), X)


@pytest.mark.parametrize("name", ["series_matrix.txt.gz", "m13.gct", "m.xlsx", "plain.h5"])
def test_descriptions_of_the_samples_can_serve_as_labels(read, name):
    assert dict(read(EVERY[name], name, drop=["kind"]).aside)["kind"] == KINDS


@pytest.mark.parametrize("name", sorted(set(EVERY) - {"tenx", "tenx2", "m.svm"}))
def test_a_file_that_was_cut_short_is_refused(read, name, tmp_path):
    read(EVERY[name], name)
    whole = (tmp_path / name).read_bytes()
    with pytest.raises(ValueError, match="Cannot read"):
        read(whole[: len(whole) // 4 * 2], "cut" + name)


@pytest.mark.parametrize("chromosomes", ["chr1", 1, "1;1;1"])
def test_the_annotations_of_a_count_table_are_no_samples(read, chromosomes):
    starts = np.arange(9) * 1000 + 17
    starts = [f"{s};{s + 1};{s + 2}" for s in starts] if chromosomes == "1;1;1" else starts
    notes = {"Chr": chromosomes, "Start": starts, "End": starts, "Strand": "+", "Length": X[0] + 9}
    counts = pd.concat([pd.DataFrame(notes, GENES), FRAME.T], axis=1)
    text = '# Program:featureCounts; Command:"featureCounts" "-a"\n' + tsv(
        counts, index_label="Geneid"
    )
    with pytest.warns(UserWarning, match="Set aside as annotations:.*'Length'"):
        table = read(text, transpose=True)
    assert table.names == GENES
    assert np.array_equal(table.values, X)


@pytest.mark.parametrize("odd", [X[0] * 500, np.arange(9), X[1] + 0.5])
def test_a_column_that_is_plainly_no_sample_is_pointed_out(read, odd):
    with pytest.warns(UserWarning, match="unlike the others: 'odd'. Use --drop"):
        read(tsv(FRAME.T.assign(odd=odd)), transpose=True)


SEVERAL = {
    "m.xlsx": workbook(first=[["a", "b"], [1, 2], [3, 4]], second=SHEET),
    "m.mat": lambda path: scipy.io.savemat(path, {"first": X + 1, "second": X}),
    "m73.mat": mat73(first=X + 1, second=X),
    "m.npz": lambda path: np.savez(path, first=X + 1, second=X),
    "m.pt": lambda path: torch.save({"first": torch.ones(3, 3), "second": torch.tensor(X)}, path),
    "m.h5": hdf5(lambda file: file.update(first=X + 1, second=X)),
    "m.h5ad": h5ad(first=X + 1, second=X),
    "genomes.h5": tenx_h5("first", "second"),
    "runs": tenx_folder("first_", "second_"),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_one_option_chooses_among_several_matrices(read, name):
    assert np.array_equal(read(SEVERAL[name], name, matrix="second").columns(range(9)), X)
    for matrix in (None, "third"):
        with pytest.raises(ValueError, match=r"--matrix(?=.*'first')(?=.*'second')"):
            read(SEVERAL[name], name, matrix=matrix)


def test_the_usual_matrix_needs_no_option(read):
    with pytest.warns(UserWarning, match="Read X. --matrix also takes: 'counts'"):
        assert np.array_equal(read(h5ad(X, counts=X + 1), "m.h5ad").values, X)
    assert np.array_equal(read(h5ad(X + 1, counts=X), "m.h5ad", matrix="counts").values, X)
    with pytest.raises(ValueError, match="nothing to choose"):
        read(FRAME.to_csv(), matrix="X")


def archive(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("t.csv", FRAME.to_csv())


def tarball(path):
    with tarfile.open(path, "w:gz") as file:
        file.addfile(tarfile.TarInfo("t.csv"))


UNREAD = {
    "t.dat": pickle.dumps(X),
    "t.rds": gzip.compress(b"X\n\0\0\0\3"),
    "r.gz": gzip.compress(b"RDX3\nX\n"),
    "t.xls": b"\xd0\xcf\x11\xe0",
    "encrypted.xlsx": b"\xd0\xcf\x11\xe0",
    "zip.csv": archive,
    "t.tar.gz": tarball,
    "json.txt": FRAME.to_json(orient="records", lines=True),
    "lists.txt": str(X.tolist()),
    "page.csv": "<!DOCTYPE html><html>\n1,2\n3,4",
    "arff.txt": "% about\n@RELATION t\n@attribute a numeric\n@data\n1,2\n3,4\n",
    "t.vcf.gz": gzip.compress(b"##fileformat=VCFv4.2\n#CHROM\tPOS\n1\t5\n1\t9\n"),
    "t.soft": "^DATABASE = Geo\n!Database_name = GEO\n",
    "octave.mat": "# Created by Octave 8\n1 2\n3 4\n",
    "t.bin": X.tobytes(),
    "short.bin": np.uint16(X).tobytes(),
    "loom.h5": hdf5(lambda file: file.update({"matrix": X, "row_attrs/a": Y, "col_attrs/a": Y})),
    "t.zarr": lambda path: path.mkdir(),
}


@pytest.mark.parametrize("name", UNREAD)
def test_a_format_that_is_not_read_is_called_that(read, name):
    with pytest.raises(ValueError, match="format that torchkaufs") as error:
        read(UNREAD[name], name)
    assert not any(word in str(error.value) for word in ("ragged", "damaged", "--encoding"))


def test_objects_in_a_torch_file_are_not_rebuilt(read):
    with pytest.raises(ValueError, match="never unpickled"):
        read(lambda path: torch.save(FRAME, path), "t.pt")


HUGE = {
    "m.mtx": "%%MatrixMarket matrix coordinate real general\n9 9 90000000000\n1 1 1\n",
    "wide.mtx": "%%MatrixMarket matrix coordinate real general\n9 9000000000 1\n1 1 1\n",
    "dense.mtx": "%%MatrixMarket matrix array real general\n900000 900000\n1\n",
    "m.svm": "1 1:1\n0 2000000000:1\n",
    "m.gct": GCT.replace("9\t15", "900000\t900000"),
    "m.h5": hdf5(lambda file: file.create_dataset("X", (10**6, 10**6), "f4", chunks=True)),
    "m.h5ad": hdf5(lambda file: file.create_dataset("X", (10**6, 10**6), "f4", chunks=True)),
    "m.mat": hdf5(lambda file: file.create_dataset("X", (10**6, 10**6), "f4", chunks=True)),
    "m.pt": lambda path: torch.save(torch.zeros(1).expand(10**6, 10**6), path),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_declared_size_is_refused_before_it_is_allocated(read, name):
    with pytest.raises(ValueError, match="limit of 16 GiB"):
        read(HUGE[name], name)


ZEROS = np.zeros((300, 300))
PACKED = {
    "m.bz2": bz2.compress(b"0,0\n" * 10**5),
    "m.xz": lzma.compress(b"0,0\n" * 10**5),
    "m.xlsx": workbook(data=ZEROS[:50].tolist()),
    "m.mat": lambda path: scipy.io.savemat(path, {"X": ZEROS}, do_compression=True),
    "m.feather": pd.DataFrame(np.zeros((30_000, 3)), columns=list("abc")).to_feather,
}


@pytest.mark.parametrize("name", PACKED)
def test_the_limit_is_on_the_decompressed_size(read, name, monkeypatch, tmp_path):
    for limit in ("TEXT_LIMIT", "BINARY_LIMIT", "WORKBOOK_LIMIT"):
        monkeypatch.setattr(limits, limit, 100_000)
    with pytest.raises(ValueError, match="limit"):
        read(PACKED[name], name)
    assert (tmp_path / name).stat().st_size < 100_000


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("m.xlsx", "openpyxl", "excel"),
        ("m73.mat", "h5py", "hdf5"),
    ],
)
def test_a_missing_extra_is_named(read, monkeypatch, tmp_path, name, module, extra):
    read(EVERY[name], name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"torchkaufs\[{extra}\]"):
        read((tmp_path / name).read_bytes(), name)
