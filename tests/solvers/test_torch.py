"""Autograd, autocast, compilation and host syncs."""

import os
import subprocess
import sys
from functools import cache, partial

import numpy as np
import pytest
import scipy.sparse
import torch
from helpers import bounded, make, normal, projected_inputs, step_inputs
from sklearn.exceptions import ConvergenceWarning
from torch._dynamo.utils import counters
from torch.overrides import TorchFunctionMode

from torchkaufs import KAUFS, MKAUFS
from torchkaufs._core import compiling
from torchkaufs.solvers import normalized_step, projected_step, unnormalized_step

steps = pytest.mark.parametrize(
    ("step", "inputs"),
    [
        (projected_step, projected_inputs()[0]),
        (normalized_step, step_inputs()),
        (unnormalized_step, step_inputs()),
    ],
)


class Spy(TorchFunctionMode):
    """Records the shape of each new tensor, and the size of each read by the host."""

    READS = ("item", "tolist", "numpy", "cpu", "__bool__", "__float__", "__int__", "nonzero")

    def __init__(self):
        super().__init__()
        self.shapes, self.reads = set(), []

    def __torch_function__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if func.__name__ in self.READS:
            self.reads.append(args[0].numel())
        if isinstance(result, torch.Tensor):
            self.shapes.add(tuple(result.shape))
        return result


@pytest.mark.parametrize("name", ["KAUFS", "MKAUFS", "LSCAE", "SCFS"])
@pytest.mark.parametrize("context", [torch.inference_mode, lambda: torch.autocast("cpu")])
def test_the_callers_mode_changes_nothing(X, name, context):
    expected = make(name, 6).fit(torch.tensor(X).float()).scores_
    with context():
        assert np.array_equal(make(name, 6).fit(torch.tensor(X).float()).scores_, expected)


def test_cuda_autocast_is_off_inside_a_fit(X):
    seen = []
    torch.set_autocast_enabled("cuda", True)  # `torch.autocast` would decline without a GPU
    try:
        KAUFS(3, kernel=lambda Z: seen.append(torch.is_autocast_enabled("cuda")) or Z @ Z.T).fit(X)
        assert (seen, torch.is_autocast_enabled("cuda")) == ([False], True)
    finally:
        torch.set_autocast_enabled("cuda", False)


@steps
def test_a_step_is_pure(step, inputs):
    inputs = [tensor.float().requires_grad_() for tensor in inputs]
    copies = [tensor.clone() for tensor in inputs]
    with Spy() as spy:
        result = step(*inputs)
    with torch.autocast("cpu"):
        assert all(map(torch.equal, step(*inputs), result))
    assert all(map(torch.equal, inputs, copies))
    assert not any(tensor.requires_grad for tensor in result)
    assert not spy.reads


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_an_iteration_reads_only_one_number_for_each_kernel(X):
    reads = []
    for max_iter in (5, 12):
        with Spy() as spy:
            MKAUFS(4, alignment="normalized", max_iter=max_iter).fit(X)
        reads.append(spy.reads)
    assert sorted(reads[1]) == sorted(reads[0] + [3] * 7)


@bounded
@pytest.mark.parametrize("init", ["greedy", "random"])
def test_no_d_by_d_matrix_is_formed(init, alignment):
    with Spy() as spy:
        MKAUFS(5, alignment=alignment, init=init, random_state=0).fit(normal(30, 3333))
    assert (30, 3333) in spy.shapes
    assert max(map(np.prod, spy.shapes)) < 3333**2 / 8


def test_the_default_forms_no_n_by_n_matrix():
    with Spy() as spy:
        MKAUFS(5).fit(normal(2000, 30))
    assert (2000, 30) in spy.shapes
    assert max(map(np.prod, spy.shapes)) < 2000**2 / 6


def test_sparse_data_is_made_dense_only_a_pool_at_a_time():
    with Spy() as spy:
        MKAUFS(5).fit(scipy.sparse.csr_array(normal(1500, 5000) > 2.3))
    assert max(shape[1] for shape in spy.shapes if len(shape) == 2 and shape[0] == 1500) < 400


@steps
def test_a_step_compiles_to_one_graph(step, inputs):
    compiled = torch.compile(step, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(*inputs, 0.5, 2.0), step(*inputs, 0.5, 2.0))


def test_compile_gives_the_defaults_eager_result_and_compiles_once(X, monkeypatch):
    """With a backend that builds no code; tests/functional has the real one."""
    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend="eager"))
    monkeypatch.setattr(compiling, "_compiled", cache(compiling._compiled.__wrapped__))
    selector, before = partial(MKAUFS, 2, supervised=True), counters["stats"]["unique_graphs"]
    eager, compiled = (selector(compile=flag).fit(X, X[:, 7] + X[:, 8]) for flag in (False, True))
    np.testing.assert_allclose(compiled.scores_, eager.scores_, atol=1e-5)
    assert (graphs := counters["stats"]["unique_graphs"]) > before
    selector(compile=True, alpha=3, beta=2).fit(X[::-1], X[:, 0])
    assert counters["stats"]["unique_graphs"] == graphs


def test_compile_gives_the_eager_result_and_compiles_once(X):
    selector = partial(MKAUFS, 5, alignment="normalized", dtype="float64")
    before = counters["stats"]["unique_graphs"]
    eager, compiled = (selector(compile=flag).fit(X) for flag in (False, True))
    np.testing.assert_allclose(compiled.W_, eager.W_, atol=1e-8)
    np.testing.assert_allclose(compiled.objective_history_, eager.objective_history_, atol=1e-8)
    assert counters["stats"]["unique_graphs"] == before + 1
    with pytest.warns(ConvergenceWarning):
        other = selector(compile=True, alpha=3, beta=2, max_iter=1, random_state=7).fit(X)
    assert other.n_iter_ == 1
    assert counters["stats"]["unique_graphs"] == before + 1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_compile_gives_the_eager_result_of_the_printed_rules(X):
    options = {"alignment": "unnormalized", "max_iter": 3, "random_state": 0}
    eager, compiled = (KAUFS(5, compile=flag, **options).fit(X) for flag in (False, True))
    np.testing.assert_allclose(compiled.W_, eager.W_, rtol=1e-9)


def test_compile_without_a_compiler_says_what_is_missing(tmp_path):
    code = "import torch, torchkaufs; torchkaufs.KAUFS(2, compile=True).fit(torch.rand(9, 5))"
    env = os.environ | {"CXX": "no-such-compiler", "TORCHINDUCTOR_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert "needs a working C++ compiler" in run.stderr.splitlines()[-1]
