"""Compile the package's code for an A100, on a machine that has no GPU. Nothing is run.

    python tests/devices/cuda_compile.py [CASE ...]

Each case goes through Dynamo and Inductor, as under mode="reduce-overhead", and Triton then builds
every kernel for sm_80. It needs the CUDA build of torch 2.14.1, since it stands in for some private
names of that release.
"""

import argparse
import os
import re
import sys
from contextlib import ExitStack
from types import SimpleNamespace
from unittest import mock

os.environ["TORCHINDUCTOR_COMPILE_THREADS"] = "1"  # a worker process would lack the stand-ins

import torch

A100 = SimpleNamespace(
    name="A100",
    gcnArchName="A100",
    major=8,
    minor=0,
    warp_size=32,
    multi_processor_count=108,
    max_threads_per_block=1024,
    max_threads_per_multi_processor=2048,
    regs_per_multiprocessor=65_536,
    shared_memory_per_block=49_152,
    shared_memory_per_block_optin=166_912,
    shared_memory_per_multiprocessor=167_936,
    L2_cache_size=40 * 2**20,
    total_memory=40 * 2**30,
)
INTERFACE = "torch._dynamo.device_interface.CudaInterface"
STAND_INS = {
    # These come first, because Inductor copies them when it is imported.
    "torch.utils._triton.has_triton": True,
    "torch.utils._triton.triton_hash_with_backend": "sm_80",
    "torch.cuda.get_device_properties": A100,
    "torch.cuda.current_device": 0,
    f"{INTERFACE}.get_device_properties": A100,
    f"{INTERFACE}.current_device": 0,
    f"{INTERFACE}.Worker.get_device_properties": A100,
    f"{INTERFACE}.Worker.current_device": 0,
    "torch._inductor.scheduler.has_triton": True,
    "torch._inductor.fx_passes.joint_graph.lazy_init": None,  # it traces patterns on the device
    "torch._inductor.runtime.triton_helpers.set_driver_to_gpu": None,
}
"""What each of these functions returns here."""
SETTINGS = {
    "triton.cudagraphs": True,
    "fx_graph_cache": False,
    "shape_padding": False,  # this and the next would run code on the device
    "joint_graph_constant_folding": False,
}


def on_gpu(*shape, dtype=torch.float32):
    return torch.empty(shape, dtype=dtype, device="cuda")


def function():
    """Over 256 rows, so that it has both the exact and the iterated eigenvectors."""
    from torchkaufs.functional import select

    def fused(X, previous):
        return select(X, 5, previous=previous, fuse=True)

    return fused, [on_gpu(300, 40), on_gpu(5, dtype=torch.int64)]


def labels():
    """With classes and weights, and with enough rows for the sampler."""
    from torchkaufs.functional import select

    def fused(X, y, weights):
        return select(X, 2, y, sample_weight=weights, fuse=True)

    return fused, [on_gpu(5000, 60), on_gpu(5000, 4), on_gpu(5000)]


def operation():
    """The default, between other work. It must stay outside the CUDA graphs."""
    from torchkaufs.functional import select

    def around(X):
        return X[:, select(X.relu(), 5).indices].tanh()

    return around, [on_gpu(300, 40)]


def layer():
    from torch._subclasses.fake_tensor import unset_fake_temporarily

    from torchkaufs import FeatureSelector

    with unset_fake_temporarily():
        module = FeatureSelector([1, 5], 40, mean=[0, 1], scale=[1, 2], fill=True, mode="mask")
    return module.cuda(), [on_gpu(300, 40)]


def updates():
    """What `compile=True` compiles."""
    from torchkaufs._projected import stage

    def compiled(C, F, v, quotas):
        return stage.updates(C, F, v, quotas, stage.UPDATES)

    return compiled, [on_gpu(128, 128), on_gpu(128, 128), on_gpu(128), on_gpu(128)]


CASES = {case.__name__: case for case in (function, labels, operation, layer, updates)}


class Written(BaseException):
    """Leaves the compiler once it has written its code, past all its handlers of errors."""


def written_code(case):
    """The Python module that Inductor writes for a case."""
    from torch._inductor.compile_fx import compile_fx
    from torch._inductor.graph import GraphLowering
    from torch._subclasses.fake_tensor import FakeTensorMode

    def write_only(graph):
        module, _ = graph.codegen()
        raise Written(module.value)

    def backend(traced, inputs):
        with mock.patch.object(GraphLowering, "compile_to_module", write_only):
            return compile_fx(traced, inputs, config_patches=SETTINGS)

    with FakeTensorMode(allow_non_fake_inputs=True):
        work, inputs = case()
    try:
        with torch._functorch.config.patch(enable_autograd_cache=False):
            torch.compile(work, backend=backend, fullgraph=True, dynamic=False)(*inputs)
    except Written as written:
        return str(written)
    raise RuntimeError("Inductor wrote no code.")


def build(name, source):
    """Have Triton build one configuration of a kernel. It raises if that fails."""
    from torch._inductor.codecache import PyCodeCache

    kernel = getattr(PyCodeCache.load(source), name)
    if kernel.configs:  # a kernel with the same source has used them up
        del kernel.configs[1:]
        kernel.precompile(warm_cache_only=True)


def check(name):
    code = written_code(CASES[name])
    kernels = re.findall(r"async_compile\.triton\('(\w+)', '''(.*?)'''", code, re.DOTALL)
    assert kernels, "The code has no Triton kernel."
    for kernel in kernels:
        build(*kernel)

    captured, _, outside = code.partition("\nclass Runner")
    if name == "operation":
        call = "torch.ops.torchkaufs.select.default("
        assert call in outside and call not in captured, "A CUDA graph would capture `select`."
    print(f"{name}: all {len(kernels)} kernels compile for sm_80", flush=True)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    options.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    names = options.parse_args().cases or list(CASES)
    if torch.version.cuda is None:
        sys.exit(f"torch {torch.__version__} is no CUDA build.")
    with ExitStack() as stack:
        for target, result in STAND_INS.items():
            stand_in = lambda *_, result=result, **__: result  # noqa: E731
            stack.enter_context(mock.patch(target, stand_in))
        for name in names:
            check(name)
