import os

import pytest
import threadpoolctl
import torch
from helpers import drawing, planted

from torchkaufs._cli import main
from torchkaufs._cli.tables.cleaning.features import features
from torchkaufs._cli.tables.reading import read_table
from torchkaufs._cli.tables.text.rows import TextOptions
from torchkaufs.evaluation import _network

# OpenMP's threads spin while they wait for each other. If another program has one of the cores,
# each small operation then takes a time slice. So every process, children too, gets one thread.
os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
threadpoolctl.threadpool_limits(1)
torch.set_num_threads(1)
# The scripts that the tests start import `helpers` too.
os.environ["PYTHONPATH"] = os.pathsep.join([os.path.dirname(__file__), os.getenv("PYTHONPATH", "")])


@pytest.fixture
def short_training(monkeypatch):
    """The network of `compare` needs few steps for the planted clusters."""
    monkeypatch.setattr(_network, "_STEPS", 100)


@pytest.fixture
def X():
    """120 × 40, with three clusters in the first 6 columns."""
    return planted()[0]


@pytest.fixture
def rng():
    return drawing()


@pytest.fixture
def read(tmp_path):
    """Write text, bytes or what a function of the path writes, and read it as the command does."""

    def read(content, name="t.csv", drop=(), transpose=False, fill=False, matrix=None, **options):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        table, codes = read_table(path, TextOptions(**options), matrix), options.get("missing", ())
        return features(table, drop, transpose, fill, bool(codes) and not fill, codes)

    return read


@pytest.fixture
def command(request, tmp_path, monkeypatch, capsys):
    """Runs a line on t.csv, which by default holds the `FRAME` of the test's module."""
    monkeypatch.chdir(tmp_path)

    def run(line, frame=request.module.FRAME):
        frame.to_csv("t.csv", index=False)
        return main(line.split()), *capsys.readouterr()

    return run
