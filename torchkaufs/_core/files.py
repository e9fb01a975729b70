"""Writing files so that they appear whole or not at all."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
"""The signals, other than Ctrl-C, that ask a process to end. Windows has no SIGHUP."""
_pending: ContextVar[dict[Path, Path]] = ContextVar("pending")
"""Inside `all_or_none`, this maps each temporary file to the path that it will be moved to."""


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise an `OSError` if the folder of `path` is missing, or `path` is not a regular file."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file.")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path to write to, and move that file to `path` if the block succeeds."""
    check_writable(path)
    target = Path(path).resolve()
    # A rename is atomic only within one file system, so the temporary file lies beside the target.
    # Its name ends like the target's, because some writers choose the format by the suffix.
    temporary = target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")
    with all_or_none() as pending:
        pending[temporary] = target
        try:
            yield temporary
            # The contents must reach the disk before the rename, or a crash could leave an empty
            # file.
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, temporary)  # a file that is replaced keeps its permissions
        except BaseException:
            # An outer `all_or_none` goes on if the caller catches this, and must not move the file.
            with signals_deferred():
                del pending[temporary]
                temporary.unlink(missing_ok=True)
            raise


@contextmanager
def all_or_none() -> Iterator[dict[Path, Path]]:
    """Move the files of every `atomic_path` inside the block into place together, at its end.

    If the block fails, they are deleted instead. This yields the moves that are pending, as a dict
    from each temporary path to its target.
    """
    outer_pending = _pending.get(None)
    if outer_pending is not None:
        # This block lies inside another, which will move the files.
        yield outer_pending
        return

    pending: dict[Path, Path] = {}
    token = _pending.set(pending)
    try:
        yield pending
        with signals_deferred():
            for temporary, target in pending.items():
                temporary.replace(target)
    finally:
        with signals_deferred():
            _pending.reset(token)
            for temporary in pending:
                temporary.unlink(missing_ok=True)


@contextmanager
def handling(signals: list[int], handler: Callable[..., Any]) -> Iterator[None]:
    """Let `handler` take these signals inside the block, and then restore their earlier handlers.

    Outside the main thread this does nothing, since only that thread gets signals or may set
    their handlers.
    """
    previous_handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in signals:
            # An ignored signal stays ignored. None is a handler that was set outside Python, and
            # could not be put back.
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                previous_handlers[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, previous in previous_handlers.items():
            signal.signal(number, previous)


@contextmanager
def signals_deferred() -> Iterator[list[int]]:
    """Hold back Ctrl-C and the `ENDING_SIGNALS` until the block is done, and then raise them.

    It yields the list of those that have come, so that a long block can end early.
    """
    caught: list[int] = []

    def remember(number: int, frame: Any) -> None:
        caught.append(number)

    with handling([signal.SIGINT, *ENDING_SIGNALS], remember):
        yield caught
    for number in caught:
        signal.raise_signal(number)
