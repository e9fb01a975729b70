"""Unsupervised feature selection by kernel alignment, in PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._selectors.estimators import KAUFS, MKAUFS
    from .evaluation._explanation import explain
    from .evaluation._studies import alignment_curve, stability, sweep
    from .nn import FeatureSelector

__version__ = "0.5.0"
__all__ = ["KAUFS", "MKAUFS", "FeatureSelector", "alignment_curve", "explain", "stability", "sweep"]

# Names load on first use, so that `torchkaufs --help` does not wait for torch.
_HOMES = {
    "KAUFS": "_selectors.estimators",
    "MKAUFS": "_selectors.estimators",
    "FeatureSelector": "nn",
    "alignment_curve": "evaluation._studies",
    "explain": "evaluation._explanation",
    "stability": "evaluation._studies",
    "sweep": "evaluation._studies",
}
_MODULES = (
    "functional",
    "baselines",
    "datasets",
    "distributed",
    "evaluation",
    "kernels",
    "nn",
    "solvers",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
