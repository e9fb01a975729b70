"""The reductions over features, which are all that a second process changes.

Kernels and solvers sum, compare and look up features through a `Shards`. This one stands for a
single process that holds every column; `torchkaufs.distributed` has the one for a process group.
A *global* index counts the columns of all processes, a *local* one those of this process.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

from torch import Tensor

T = TypeVar("T")


class Shards:
    """The reductions for one process that holds all the columns.

    Most of them have nothing to do here. Each docstring says what the method does in general,
    when the columns are split among several processes.
    """

    offset = 0
    """The global index of this process's first column."""

    def together(self) -> AbstractContextManager[None]:
        """Return a context for local work. An error inside it is raised in every process."""
        return nullcontext()

    def gather(self, value: T) -> list[T]:
        """Return a list of every process's `value`, which must be a small object on the host."""
        return [value]

    def agree(self, value: T) -> T:
        """Return the first process's `value`."""
        return self.gather(value)[0]

    def share(self, values: Tensor) -> Tensor:
        """Return the first process's tensor, for results that rounding could make differ."""
        return values

    def join(self, shape: tuple[int, int]) -> int:
        """Place a local block of this `shape` among the others, and return the total width."""
        return shape[1]

    def sum(self, partial: Tensor) -> Tensor:
        """Return the sum of every process's `partial`. The argument may be overwritten."""
        return partial

    def amax(self, rows: Tensor) -> Tensor:
        """Return the maximum over the first dimension and over all processes."""
        return rows.amax(dim=0)

    def concat(self, values: Tensor) -> Tensor:
        """Return the short vectors of all processes, joined end to end."""
        return values

    def whole(self, local: Tensor) -> Tensor:
        """Return the columns of all processes side by side: (..., local d) becomes (..., d)."""
        return local

    def part(self, whole: Tensor) -> Tensor:
        """Return this process's columns: (..., d) becomes (..., local d)."""
        return whole

    def argmax(self, values: Tensor) -> Tensor:
        """Return the global index of the first maximum, with shape (1,)."""
        return values.argmax(dim=0, keepdim=True)

    def topk(self, values: Tensor, k: int) -> Tensor:
        """Return the global indices of the `k` largest values. Ties go to the lower index."""
        # The best k of all are among the best k of each process. Unlike `torch.topk`, a stable
        # sort keeps equal values in their order.
        sorted_values, local_indices = values.sort(descending=True, stable=True)
        candidate_values = self.concat(sorted_values[:k])
        candidate_indices = self.concat(local_indices[:k] + self.offset)
        order = candidate_values.argsort(descending=True, stable=True)
        return candidate_indices[order[:k]]

    def take(self, read: Callable[[Tensor], Tensor], indices: Tensor) -> Tensor:
        """Return the columns at these global `indices`, whichever processes hold them.

        `read` takes m local indices, and returns their columns in a tensor of shape (..., m).
        """
        return read(indices)

    def own(self, rows: Tensor, indices: Tensor) -> Tensor:
        """Return the `rows` that belong to this process's columns.

        `rows` has one row for each of the global `indices`.
        """
        return rows


ONE_PROCESS = Shards()
"""The `Shards` of every fit that is not distributed."""
