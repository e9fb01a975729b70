"""`torch.compile`, `torch.vmap` and `torch.export` take `select` whole."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from helpers import planted
from torch._dynamo.testing import CompileCounterWithBackend
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

from torchkaufs.functional import select


def batch(n):
    return torch.stack([torch.tensor(planted(n, 24, seed=seed, gap=6)[0]) for seed in range(2)])


class Selecting(torch.nn.Module):
    def forward(self, X):
        return select(X, 3)


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


def test_the_real_backend_fuses_it_whole():
    X = batch(40)[0].float()
    fused = torch.compile(select, fullgraph=True)(X, 1, fuse=True)
    assert_close(fused, select(X, 1), atol=1e-3, rtol=0)


def test_no_traced_step_takes_the_argmax_of_bytes():
    """Inductor's code for that reads stray memory on a CPU, and so fails only now and then."""
    searched = set()

    class Watching(TorchDispatchMode):
        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            if str(operation).startswith(("aten.argm", "aten.max.dim", "aten.min.dim")):
                searched.add(args[0].dtype)
            return operation(*args, **(kwargs or {}))

    with Watching():
        torch.vmap(lambda X: select(X, 3, X[:, 0]))(batch(1100).float())
    assert searched == {torch.float32}


def test_as_one_operation_it_gives_the_eager_result_whatever_the_precision(monkeypatch):
    seen = []
    eigh = torch.linalg.eigh

    def watched(K):
        seen.append(torch.get_float32_matmul_precision())
        return eigh(K)

    X = batch(300)[0].float().requires_grad_()
    y = X[:, 7].detach().requires_grad_()  # torch warns when it compiles for one that is no leaf
    expected = select(X, 9, y, alpha=2)
    monkeypatch.setattr(torch.linalg, "eigh", watched)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu"):
            result = torch.compile(select, fullgraph=True)(X, 9, y, alpha=2)
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert set(seen) == {"highest"}
    assert all(map(torch.equal, result, expected))
    assert not any(part.requires_grad for part in result)


def test_an_eager_call_switches_tf32_off_while_another_thread_compiles(monkeypatch):
    seen = []
    eigh = torch.linalg.eigh
    monkeypatch.setattr(
        torch.linalg, "eigh", lambda K: seen.append(torch.get_float32_matmul_precision()) or eigh(K)
    )

    def backend(graph, inputs):
        with ThreadPoolExecutor(1) as other_thread:
            other_thread.submit(select, batch(60)[0], 3).result()
        return graph

    torch.set_float32_matmul_precision("high")
    try:
        torch.compile(torch.sin, backend=backend)(torch.ones(1))
    finally:
        torch.set_float32_matmul_precision("highest")
    assert set(seen) == {"highest"}


@pytest.mark.parametrize("fuse", [False, True])
def test_new_values_do_not_compile_again(fuse):
    counter = CompileCounterWithBackend("eager")
    compiled = torch.compile(select, fullgraph=True, backend=counter, dynamic=False)
    for X, eta in zip(batch(300), torch.eye(3).double(), strict=False):
        options = {"eta": eta, "sample_weight": X[:, 9].abs(), "beta": eta.sum() + eta[0]}
        options |= {"previous": X[0].argsort()[:2], "margin": eta[0]}
        with torch.autocast("cpu"):
            result = compiled(X, 2, X[:, 0], fuse=fuse, **options)
            assert_close(result, select(X, 2, X[:, 0], **options))
    assert counter.frame_count == 1
    assert (counter.op_count > 1000) == fuse


def test_other_numbers_of_rows_take_one_more_graph():
    counter = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(select, fullgraph=True, backend=counter)
    for n in (100, 10, 300, 5000):
        X = batch(n)[0]
        arguments = {"y": X[:, 8], "sample_weight": X[:, 9].abs()}
        assert_close(compiled(X, 4, **arguments), select(X, 4, **arguments))
    assert counter.frame_count == 2


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16, torch.int64])
def test_the_operation_passes_torchs_checks(dtype):
    X = (5 * batch(50)[0]).to(dtype)
    options = [X[:, 8].double(), torch.ones(3) / 3, torch.ones(50), torch.tensor([1, 2])]
    for optional in ([None] * 4, options):
        arguments = (X, 3, *optional, [1.0, 1.0, 0.5], None, torch.tensor(2.0), None)
        outcomes = torch.library.opcheck(torch.ops.torchkaufs.select.default, arguments)
        assert set(outcomes.values()) == {"SUCCESS"}


def test_a_compiled_vmap_is_a_loop():
    Xs = batch(60)
    looped = [torch.stack(parts) for parts in zip(*(select(X, 6) for X in Xs), strict=True)]
    batched = torch.vmap(lambda X: select(X, 6), in_dims=1)
    result = torch.compile(batched, fullgraph=True, backend="aot_eager")(Xs.transpose(0, 1))
    assert_close(list(result), looped)


@pytest.mark.parametrize("n", [60, 700])
def test_vmap_is_a_loop(n):
    Xs, etas = batch(n), torch.eye(3).double()[:2]
    for function, inputs in [
        (lambda X: select(X, 6), Xs),
        (lambda y: select(Xs[0], 6, y), Xs[0].T[:2]),
        (lambda eta: select(Xs[0], 6, eta=eta), etas),
        (lambda old: select(Xs[0], 4, previous=old), torch.tensor([[0, 1], [4, 5]])),
    ]:
        looped = [torch.stack(parts) for parts in zip(*map(function, inputs), strict=True)]
        assert_close(list(torch.vmap(function)(inputs)), looped, atol=1e-5, rtol=0)


@pytest.mark.parametrize("strict", [False, True])
def test_an_exported_program_has_only_torchs_operations_and_takes_new_data(tmp_path, strict):
    first, second = batch(300)
    program = torch.export.export(Selecting(), (first,), strict=strict)
    assert "ops.torchkaufs" not in program.graph_module.code
    torch.export.save(program, tmp_path / "select.pt2")
    assert_close(torch.export.load(tmp_path / "select.pt2").module()(second), select(second, 3))
