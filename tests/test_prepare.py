"""The builder of the benchmark sets, on sources made here."""

import hashlib
import re
import zipfile

import numpy as np
import pytest

from bench import prepare
from bench.data.formats import read_bed
from bench.data.sources import Sources, checksum
from bench.shared.tasks import load

CONTENT = b"2,0,1\n1,3,0\n2,0,5\n"


@pytest.fixture
def origin(tmp_path, monkeypatch):
    (file := tmp_path / "origin").write_bytes(CONTENT)
    digest = hashlib.sha256(CONTENT).hexdigest()
    (pins := tmp_path / "pins.csv").write_text(
        f"file,url,sha256\nCNAE-9.data,{file.as_uri()},{digest}\n"
    )
    monkeypatch.setattr(prepare, "Sources", lambda folder: Sources(folder, pins))
    return file


def build(folder):
    prepare.main([str(folder), "--datasets", "cnae9"])


def test_a_set_is_built_as_the_benchmarks_read_it(origin, tmp_path):
    build(tmp_path / "data")
    X, y = load("cnae9", tmp_path / "data")
    assert (X.tolist(), y.tolist()) == ([[0, 1], [3, 0], [0, 5]], [1, 0, 1])


@pytest.mark.parametrize("cause", ["wrong checksum", "Could not download"])
def test_a_bad_source_leaves_no_file(origin, tmp_path, capsys, cause):
    origin.write_bytes(CONTENT[:-2]) if cause == "wrong checksum" else origin.unlink()
    with pytest.raises(SystemExit, match="Could not build cnae9"):
        build(tmp_path / "data")
    assert cause in capsys.readouterr().out
    assert not [path for path in (tmp_path / "data").rglob("*") if path.is_file()]


def test_a_changed_download_is_refused(origin, tmp_path, capsys):
    (tmp_path / "sources").mkdir()
    (tmp_path / "sources" / "CNAE-9.data").write_bytes(CONTENT * 2)
    with pytest.raises(SystemExit):
        build(tmp_path)
    assert "Delete it" in capsys.readouterr().out


def test_an_archive_is_known_by_its_content(tmp_path):
    def of(content, compression):
        with zipfile.ZipFile(tmp_path / "a", "w", compression) as archive:
            archive.writestr(f"folder-{compression}/0.wav", content)
        return checksum(tmp_path / "a", "a.archive")

    assert of("x", zipfile.ZIP_STORED) == of("x", zipfile.ZIP_DEFLATED) != of("y", 0)


def test_every_source_is_pinned(tmp_path):
    for url, digest in Sources(tmp_path).pins.values():
        assert re.search(r"/[0-9a-f]{40}[/.]|-[\d.]+-py3-none-any.whl$", url), url
        assert re.fullmatch("[0-9a-f]{64}", digest)


def test_genotypes_follow_the_example_in_the_plink_manual(tmp_path):
    (tmp_path / "a.bed").write_bytes(bytes([0x6C, 0x1B, 0x01, 0xDC, 0x0F]))
    np.testing.assert_array_equal(read_bed(tmp_path / "a.bed", 6).T, [[2, 0, np.nan, 0, 0, 0]])
