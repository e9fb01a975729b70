"""The parameters of the updates, and what a fit records of them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

StopReason = Literal["converged", "max_iter", "overflow"]


@dataclass(frozen=True)
class Settings:
    alpha: float
    beta: float
    gamma: float
    max_iter: int
    tol: float
    compile: bool = False
    previous: np.ndarray | None = None
    """The picks of the last fit, for a warm start."""


def objective(costs: np.ndarray, eta: np.ndarray, gamma: float) -> float:
    """The costs under weights η, and the penalty on η. One kernel has no weight to penalise."""
    return eta @ costs + (gamma / 2 * eta @ eta if len(eta) > 1 else 0.0)
