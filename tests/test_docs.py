"""The examples, and every snippet of Python or of the command in the README and docs, run."""

import re
import runpy
import shlex
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch
from helpers import planted, run, torchrun

from torchkaufs import baselines
from torchkaufs._cli import main

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
STEPS = re.compile(r"^```python\n(.*?)^```|^torchkaufs ([^\n>]*)", re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if STEPS.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_reader_can_follow_the_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = planted(n=45, d=60)
    table = pd.DataFrame(X).add_prefix("g").set_axis([f"s{i}" for i in range(45)])
    table.assign(age=range(20, 110, 2), tissue=y.astype(str)).to_csv("data.csv")
    pd.Series(range(1, 61), table.columns).to_csv("costs.csv", header=False)
    Path("published.txt").write_text("g0\ng7\n")
    table.T.to_csv("genes.tsv.gz", sep="\t")
    table.to_excel("book.xlsx", sheet_name="Results")
    namespace = {}
    for snippet, command in STEPS.findall(page.read_text("utf-8")):
        exec(snippet, namespace)
        assert not command or main(shlex.split(command)) == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            path = page.parent / (target or page.name)
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.fixture
def example(capsys):
    def output(name):
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return output


def test_the_demo_beats_random_columns(example):
    ours, random, _ = map(float, re.findall(r"([\d.]+)%", example("demo.py")))
    assert ours > random


def test_the_comparison_example(example, short_training, monkeypatch):
    monkeypatch.setattr(baselines, "LSCAE", partial(baselines.LSCAE, epochs=5))
    rows = example("compare_with_lscae.py").splitlines()
    names = [row.split("  ")[0] for row in rows[1:6]]
    assert names == ["MKAUFS", "LS-CAE, z-scores", "LS-CAE, 0 to 1", "greedy CSS", "random"]


def test_the_loop_example_finds_better_pixels_than_chance(example, monkeypatch):
    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend="eager"))
    ours, random = map(float, re.findall(r"([\d.]+)%", example("compiled_loop.py")))
    assert ours > random + 2


def test_the_bands_example_beats_random_bands(example):
    ours, random = map(float, re.findall(r"([\d.]+)%", example("bands.py")))
    assert ours > random + 10


def test_the_teachers_embeddings_choose_better_inputs(example):
    _, guided, unguided = map(float, re.findall(r"([\d.]+)%", example("distill.py")))
    assert guided > unguided + 5


def test_the_sharded_example():
    assert torchrun(ROOT / "examples/sharded.py").count("all [0, 1, 2, 200, 201, 202]") == 2


def test_the_gpu_benchmark_prints_its_table():
    device = "cuda" if torch.cuda.is_available() else "cpu"
    output = run("-m", "bench.speed.gpu", "--device", device, "--cases", 1, cwd=ROOT)
    assert "| 165 × 4,096 |" in output
