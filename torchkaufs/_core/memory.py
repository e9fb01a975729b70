"""How much memory there is, and the refusal of what cannot fit in it."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np
import torch

BLOCK_ENTRIES = 2**22
"""The most entries in one block of a matrix that is read or multiplied piece by piece."""
_CACHED_BLOCKS = 8
"""An eighth of such a block takes 2 MB in float32, which a CPU's cache holds."""

_requests: ContextVar[list[tuple[int, str]]] = ContextVar("requests")
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def spans(length: int, other_side: int) -> list[slice]:
    """Cut one side of a matrix into blocks of at most `BLOCK_ENTRIES` entries."""
    step = max(1, BLOCK_ENTRIES // max(1, other_side))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def cached_spans(length: int, other_side: int, device: torch.device) -> list[slice]:
    """`spans` for work that visits each entry several times: on a CPU, they fit in its cache."""
    # The compiler unrolls the loop over the blocks, and fuses their passes by itself.
    if device.type != "cpu" or torch.compiler.is_compiling():
        return spans(length, other_side)
    return spans(length, other_side * _CACHED_BLOCKS)


def large_empty(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    """`torch.empty`, but on a CPU from NumPy.

    Its huge pages are much quicker to fill, and its freed blocks are used again, where torch's
    aligned ones fragment the heap.
    """
    if device.type != "cpu":
        return torch.empty(shape, dtype=dtype, device=device)
    return torch.from_numpy(np.empty(shape, str(dtype).removeprefix("torch.")))


def capacity(device: torch.device) -> int:
    """The bytes that a fit can have on `device`, or `sys.maxsize` where the system does not tell.

    A GPU may already hold a model. So there it is what is free, with what torch has cached.
    """
    backend = getattr(torch, device.type, None)
    if backend and hasattr(backend, "mem_get_info") and backend.is_available():
        cached = backend.memory_reserved(device) - backend.memory_allocated(device)
        return backend.mem_get_info(device)[0] + cached
    if not hasattr(os, "sysconf"):
        return sys.maxsize
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    texts = [path.read_text().strip() for path in map(Path, _CONTAINER_LIMITS) if path.is_file()]
    container_limits = [int(text) for text in texts if text.isdigit()]
    return min([physical, *container_limits])


def require_memory(n_bytes: int, device: torch.device, what: str, remedy: str) -> None:
    """Raise `MemoryError` before an allocation that `device` cannot hold."""
    limit = capacity(device)
    need = f"{what} would take {_size(n_bytes)} of memory"
    if n_bytes > limit:
        raise MemoryError(f"{need}, and the {device} has {_size(limit)}. {remedy}")
    _requests.get([]).append((n_bytes, f"{need}. {remedy}"))


@contextmanager
def explaining_shortage() -> Iterator[None]:
    """Turn a failed allocation into a `MemoryError` with a remedy.

    A request under the limit can still fail. The remedy is then that of the largest one so far.
    """
    requests = _requests.get([(0, "Use fewer rows or features.")])
    token = _requests.set(requests)
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not re.search("Unable to allocate|can't allocate memory|out of memory", str(error)):
            raise
        _, explanation = max(requests)
        raise MemoryError(f"Too little memory is free. {explanation}") from error
    finally:
        _requests.reset(token)


def _size(n_bytes: int) -> str:
    if n_bytes >= 10**9:
        return f"{n_bytes / 1e9:,.1f} GB"
    if n_bytes >= 10**6:
        return f"{n_bytes / 1e6:.0f} MB"
    return f"{n_bytes / 1e3:.0f} kB"
