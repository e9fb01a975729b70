"""The solvers, as pure functions of tensors.

`normalized_step` and `unnormalized_step` make no host sync and compile with `fullgraph=True`.
"""

from ._normalized import alignment, normalized_step
from ._unnormalized import unnormalized_step
from ._weights import kernel_weights

__all__ = ["alignment", "kernel_weights", "normalized_step", "unnormalized_step"]
