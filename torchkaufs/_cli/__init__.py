"""The `torchkaufs` command. Heavy imports wait until the arguments have been parsed."""

import gc
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

from .._core.files import ENDING_SIGNALS, handling
from .arguments import parse


def run() -> int:
    """`main`, for a process that does nothing else.

    Importing torch and scikit-learn makes about a million objects. Searching them for garbage,
    again and again and once more at exit, would take a fifth of a short run.
    """
    gc.set_threshold(500_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    args = parse(argv := sys.argv[1:] if argv is None else argv)
    args.line, args.notes = shlex.join(["torchkaufs", *argv]), []

    def note(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in args.notes:  # each fit of a cross-validation would repeat it
            args.notes.append(str(message))
            print("note:", message, file=sys.stderr)

    try:
        command = import_module(f".{args.command}", __name__)
        # A signal ends the run by an exception, so that no temporary file stays.
        with warnings.catch_warnings(), handling(ENDING_SIGNALS, _end):
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = note
            command.run(args)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, MemoryError, ImportError, RuntimeError) as error:
        print("torchkaufs: error:", *(str(error) or repr(error)).split(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _end(number: int, frame: Any) -> None:
    # `print` would fail if the signal came during another write to the same stream.
    with suppress(OSError):  # after SIGHUP the terminal is gone
        os.write(2, f"torchkaufs: stopped by {signal.Signals(number).name}.\n".encode())
    sys.exit(128 + number)
