"""Fake CUDA tensors catch mixed devices and host syncs on any machine; the rest needs a GPU."""

import numpy as np
import pytest
import scipy.sparse
import torch
from helpers import SELECTORS, bounded, make, planted, projected_inputs, step_inputs
from torch._subclasses.fake_tensor import FakeTensorMode

from torchkaufs import MKAUFS, FeatureSelector
from torchkaufs._core.features import DenseFeatures
from torchkaufs._fitting.ranking import Status
from torchkaufs._paper import normalized_updates as _normalized
from torchkaufs._paper.greedy import relevance
from torchkaufs._paper.starts import greedy_start
from torchkaufs.functional import select
from torchkaufs.kernels import Diffusion, Gaussian, Laplacian, Linear, Polynomial, center
from torchkaufs.nn import reselect
from torchkaufs.solvers import alignment, normalized_step, projected_step, unnormalized_step

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
steps = pytest.mark.parametrize("step", [normalized_step, unnormalized_step])


def fake(*shape):
    return torch.empty(shape, device="cuda")


@steps
def test_steps_on_fake_cuda(step):
    with FakeTensorMode():
        result = step(fake(20, 9), fake(3, 20, 20), fake(9, 4), fake(4, 9), fake(), fake(), fake(3))
    assert [(t.device.type, *t.shape) for t in result] == [
        ("cuda", 9, 4),
        ("cuda", 4, 9),
        ("cuda", 3),
    ]


def test_the_projected_step_on_fake_cuda():
    with FakeTensorMode():
        result = projected_step(fake(9, 9), fake(3, 9, 9), fake(9), fake(), fake(), fake(3))
    assert [(t.device.type, *t.shape) for t in result] == [("cuda", 9), ("cuda", 3)]


@pytest.mark.parametrize(
    "kernel",
    [
        Linear(),
        Polynomial(),
        Gaussian(),
        Laplacian(),
        Diffusion(),
        Diffusion("whitened", n_components=3),
    ],
)
def test_a_fit_from_kernel_to_alignment_on_fake_cuda(kernel):
    with FakeTensorMode():
        X = fake(20, 30)
        Z, K = DenseFeatures(X), center(kernel(X))
        status = torch.full((30,), int(Status.ELIGIBLE), device="cuda")
        W, H, pool = greedy_start(Z, relevance(Z, K), status, 4, 30)
        W, H, _ = normalized_step(Z.read(pool), K, W, H)
        results = W, _normalized.column_worth(Z.read(pool) @ W, K), alignment(K, Z.read(pool))
    assert [(t.device.type, *t.shape) for t in results] == [("cuda", 16, 4), ("cuda", 4), ("cuda",)]


@needs_gpu
@pytest.mark.filterwarnings("ignore:Synchronization debug mode is a prototype")
@pytest.mark.parametrize("step", [projected_step, normalized_step, unnormalized_step])
def test_a_step_on_a_gpu_matches_the_cpu_without_a_sync(step):
    inputs = projected_inputs()[0] if step is projected_step else step_inputs()
    on_gpu = [tensor.cuda() for tensor in inputs]
    torch.cuda.set_sync_debug_mode("error")
    try:
        result = step(*on_gpu)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    torch.testing.assert_close(result, step(*inputs), check_device=False)


@needs_gpu
@bounded
@pytest.mark.parametrize("compile", [False, True])
def test_a_fit_on_a_gpu_matches_the_cpu(X, compile, alignment):
    expected = MKAUFS(6, alignment=alignment, dtype="float64").fit(X).selected_
    tensor = torch.tensor(X, device="cuda")
    for data, device in [(tensor, None), (X, "cuda"), (scipy.sparse.csr_array(X), "cuda")]:
        fit = MKAUFS(6, alignment=alignment, dtype="float64", device=device, compile=compile).fit(
            data
        )
        assert np.array_equal(fit.selected_, expected)
    assert torch.equal(FeatureSelector.from_estimator(fit).cuda()(tensor), fit.transform(tensor))


@needs_gpu
@pytest.mark.parametrize("name", SELECTORS)
def test_every_selector_runs_on_a_gpu(X, name):
    result = make(name, 6).fit_transform(torch.tensor(X, device="cuda"))
    assert (result.device.type, *result.shape) == ("cuda", 120, 6)


@needs_gpu
@pytest.mark.parametrize("mode", ["eager", "default", "reduce-overhead"])
@pytest.mark.parametrize("fuse", [False, True])
def test_the_function_on_a_gpu_matches_the_cpu_and_repeats(mode, fuse):
    X = torch.tensor(planted(600, 90, gap=6)[0], dtype=torch.float32)
    function = select if mode == "eager" else torch.compile(select, fullgraph=True, mode=mode)
    results = []
    for _ in range(3):  # a CUDA graph is recorded on the second call, and replayed on the third
        torch.compiler.cudagraph_mark_step_begin()
        results.append([part.clone() for part in function(X.cuda(), 6, fuse=fuse)])
    assert all(map(torch.equal, results[0], results[-1]))
    assert set(results[0][0].tolist()) == set(select(X, 6).indices.tolist())


@needs_gpu
@pytest.mark.parametrize("mode", ["default", "reduce-overhead"])
def test_a_compiled_model_on_a_gpu_follows_new_picks(mode):
    X = torch.tensor(planted(600, 90, gap=6)[0], dtype=torch.float32, device="cuda")
    model = torch.nn.Sequential(FeatureSelector([0, 40, 50], 90), torch.nn.Linear(3, 2)).cuda()
    compiled = torch.compile(model, fullgraph=True, mode=mode)
    optimizer = torch.optim.Adam(model.parameters())
    for step in range(6):
        if step == 4:
            reselect(model[0], X, model[1], optimizer)
        optimizer.zero_grad()
        output = compiled(X)
        torch.testing.assert_close(output, model(X), atol=1e-3, rtol=1e-3)
        output.square().mean().backward()
        optimizer.step()
    assert model[0].indices.max() < 6


@needs_gpu
def test_tf32_changes_nothing_on_a_gpu():
    X = torch.tensor(planted(600, 900, 60)[0], dtype=torch.float32, device="cuda")
    expected = MKAUFS(20).fit(X).selected_.tolist()
    torch.set_float32_matmul_precision("high")
    try:
        assert MKAUFS(20).fit(X).selected_.tolist() == expected
    finally:
        torch.set_float32_matmul_precision("highest")
