"""Arithmetic that ignores the caller's settings for training."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import torch

from .memory import explaining_shortage

_LOCK = threading.Lock()
"""Guards `_restore` and `_users`, which all threads share."""
_restore = ExitStack()
"""The callbacks that put the caller's settings for matrix products back."""
_users = 0
"""The number of `exact_products` blocks that are open, in all threads."""


@contextmanager
def plain_arithmetic() -> Iterator[None]:
    """Run the block without autograd, in `full_precision`, and explain any shortage of memory."""
    with torch.no_grad(), full_precision(), explaining_shortage():
        yield


@contextmanager
def full_precision() -> Iterator[None]:
    """Switch off autocast and TF32, whose rounding moves neighbours and hides copies."""
    with ExitStack() as stack:
        for device in ("cpu", "cuda", "mps"):
            stack.enter_context(torch.autocast(device, enabled=False))
        stack.enter_context(exact_products())
        yield


def without_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Return a context that switches off autocast on this device.

    Unlike `full_precision`, it can be traced by `torch.compile`, and it leaves TF32 alone.
    """
    # Asking about a device that has no autocast, such as "meta", would be an error.
    if device.type in ("cpu", "cuda", "mps", "xpu") and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


@contextmanager
def exact_products() -> Iterator[None]:
    """Compute matrix products in full float32 inside the block.

    The setting belongs to the whole process. So the first of several threads to enter changes it,
    and the last to leave restores it.
    """
    global _users
    with _LOCK:
        if _users == 0:
            _switch_off_tf32(_restore)
        _users += 1
    try:
        yield
    finally:
        with _LOCK:
            _users -= 1
            if _users == 0:
                _restore.close()


def _switch_off_tf32(restore: ExitStack) -> None:
    """Set matrix products to full float32, and add to `restore` the callbacks that undo it.

    torch has an older setting, `set_float32_matmul_precision`, and a newer one for each backend,
    `fp32_precision`. It refuses to read the older if they disagree, so the newer go first.
    """
    backends: list[Any] = [
        torch.backends.cuda.matmul,
        getattr(torch.backends.mkldnn, "matmul", None),
    ]
    newer_settings: dict[Any, str] = {}
    for backend in backends:
        if hasattr(backend, "fp32_precision"):  # earlier versions of torch lack it
            newer_settings[backend] = backend.fp32_precision

    newer_are_exact = all(precision in ("none", "ieee") for precision in newer_settings.values())
    if newer_are_exact and torch.get_float32_matmul_precision() == "highest":
        return

    for backend, precision in newer_settings.items():
        restore.callback(_put_back, backend, precision)
        backend.fp32_precision = "ieee"
    older_setting = torch.get_float32_matmul_precision()  # only now is it sure to be readable
    if older_setting != "highest":
        restore.callback(torch.set_float32_matmul_precision, older_setting)
        torch.set_float32_matmul_precision("highest")


def _put_back(backend: Any, precision: str) -> None:
    """Restore the `fp32_precision` of a backend.

    The value may have been inherited from a more general setting, and should then stay so. "none"
    means to inherit, so that is tried first.
    """
    backend.fp32_precision = "none"
    if backend.fp32_precision != precision:
        backend.fp32_precision = precision
