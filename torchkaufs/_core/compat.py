"""Every name of torch that is private, or that some releases lack, each with a fallback."""

import inspect
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

_transforms_are_active = getattr(torch._C, "_are_functorch_transforms_active", None)


def is_under_vmap() -> bool:
    """Whether `torch.vmap` or a transform like it is running.

    If torch cannot tell, the answer is yes: what works under `vmap` works without it too.
    """
    return _transforms_are_active is None or _transforms_are_active()


def is_exporting() -> bool:
    """Whether `torch.export` is tracing. torch 2.6 cannot tell, and then the answer is no."""
    return hasattr(torch.compiler, "is_exporting") and torch.compiler.is_exporting()


def outside_cuda_graphs() -> dict[str, Any]:
    """The options of `custom_op` that keep an operation out of CUDA graphs, if torch has them."""
    tag = getattr(torch.Tag, "cudagraph_unsafe", None)
    takes_tags = "tags" in inspect.signature(torch.library.custom_op).parameters
    return {"tags": (tag,)} if tag is not None and takes_tags else {}


def register_for_export(result_type: type, name: str) -> None:
    """Let `torch.export.save` write a program that returns this named tuple.

    If torch lacks the registry, saving such a program fails, and everything else works.
    """
    try:
        from torch.utils._pytree import _register_namedtuple
    except ImportError:
        return
    _register_namedtuple(result_type, serialized_type_name=name)


def compiled_variants(limit: int) -> AbstractContextManager[Any]:
    """Inside the block, torch compiles up to `limit` variants of a function, if it can be told."""
    try:
        from torch._dynamo import config

        return config.patch(cache_size_limit=limit)
    except (ImportError, AttributeError):
        return nullcontext()


def compiler_errors() -> tuple[type[Exception], ...]:
    """What `torch.compile` raises when it has traced a function, but cannot build its code."""
    try:
        from torch._dynamo import exc as dynamo
        from torch._inductor import exc as inductor
    except ImportError:
        return ()
    found = [
        getattr(dynamo, "BackendCompilerFailed", None),
        getattr(inductor, "TritonMissing", None),
        getattr(inductor, "GPUTooOldForTriton", None),
    ]
    return tuple(error for error in found if error is not None)
