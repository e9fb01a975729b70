"""The solvers, as pure functions of tensors.

The three step functions make no host sync and compile with `fullgraph=True`.
"""

from ._normalized import alignment, normalized_step
from ._projected import projected_step
from ._unnormalized import unnormalized_step
from ._weights import kernel_weights

__all__ = ["alignment", "kernel_weights", "normalized_step", "projected_step", "unnormalized_step"]
