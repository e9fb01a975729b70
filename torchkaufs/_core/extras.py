"""Optional dependencies."""

import importlib
from types import ModuleType


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import and return `module`, or raise an `ImportError` that says how to install it.

    `extra` is the extra of torchkaufs that installs it. `purpose` names what needs it, and begins
    the message.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {package}`, "
            f"or install the extra torchkaufs[{extra}]."
        ) from error
