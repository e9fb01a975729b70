"""The examples, and every snippet of Python or of the command in the README and docs, run."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
import torch
from helpers import planted, run, torchrun

from torchkaufs._cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def pages_with(pattern):
    found = {page.name: re.findall(pattern, page.read_text("utf-8"), re.S | re.M) for page in PAGES}
    return [pytest.param(matches, id=name) for name, matches in found.items() if matches]


@pytest.mark.parametrize("snippets", pages_with(r"^```python\n(.*?)^```"))
def test_python_snippets(snippets, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for snippet in snippets:
        exec(snippet, namespace)
    assert len(namespace) > 1


@pytest.mark.parametrize("commands", pages_with(r"^torchkaufs ([^\n>]*)"))
def test_commands(commands, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = planted(n=45, d=60)
    table = pd.DataFrame(X).add_prefix("g").set_axis([f"s{i}" for i in range(45)])
    table.assign(age=range(45), tissue=y.astype(str)).to_csv("data.csv")
    table.T.to_csv("genes.tsv.gz", sep="\t")
    for command in commands:
        assert main(shlex.split(command)) == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_demo_beats_random_columns():
    ours, random, _ = map(float, re.findall(r"([\d.]+)%", run(ROOT / "examples/demo.py")))
    assert ours > random


def test_the_comparison_example():
    rows = run(ROOT / "examples/compare_with_lscae.py").splitlines()
    assert [row.split()[0] for row in rows] == ["selector", "MKAUFS", "LS-CAE", "random", "all"]


def test_the_bands_example_beats_random_bands():
    ours, random = map(float, re.findall(r"([\d.]+)%", run(ROOT / "examples/bands.py")))
    assert ours > random + 10


def test_the_sharded_example():
    assert torchrun(ROOT / "examples/sharded.py").count("all [0, 1, 2, 200, 201, 202]") == 2


def test_the_gpu_benchmark_prints_its_table():
    device = "cuda" if torch.cuda.is_available() else "cpu"
    assert "| 165 × 4,096 |" in run(ROOT / "bench/gpu.py", "--device", device, "--cases", 1)
