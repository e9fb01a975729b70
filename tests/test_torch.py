"""Autograd, autocast, compilation and host syncs."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from helpers import make, normal, step_inputs
from sklearn.exceptions import ConvergenceWarning
from torch._dynamo.utils import counters
from torch.overrides import TorchFunctionMode

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.solvers import normalized_step, unnormalized_step

steps = pytest.mark.parametrize("step", [normalized_step, unnormalized_step])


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


@steps
def test_a_step_is_pure(step):
    inputs = [tensor.requires_grad_() for tensor in step_inputs(dtype=torch.float32)]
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
            MKAUFS(4, max_iter=max_iter).fit(X)
        reads.append(spy.reads)
    assert sorted(reads[1]) == sorted(reads[0] + [3] * 7)


@pytest.mark.parametrize("init", ["greedy", "random"])
def test_no_d_by_d_matrix_is_formed(init):
    with Spy() as spy:
        MKAUFS(5, init=init, random_state=0).fit(normal(30, 333))
    assert (30, 333) in spy.shapes
    assert max(map(np.prod, spy.shapes)) < 333**2 / 4


@steps
def test_a_step_compiles_to_one_graph(step):
    inputs = step_inputs()
    compiled = torch.compile(step, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(*inputs, 0.5, 2.0), step(*inputs, 0.5, 2.0))


def test_compile_gives_the_eager_result_and_compiles_once(X):
    eager, compiled = (MKAUFS(5, compile=flag, dtype="float64").fit(X) for flag in (False, True))
    np.testing.assert_allclose(compiled.W_, eager.W_, atol=1e-8)
    graphs = counters["stats"]["unique_graphs"]
    assert graphs > 0
    with pytest.warns(ConvergenceWarning):
        other = MKAUFS(5, compile=True, dtype="float64", alpha=3, max_iter=1, random_state=7).fit(X)
    assert other.n_iter_ == 1
    assert counters["stats"]["unique_graphs"] == graphs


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
