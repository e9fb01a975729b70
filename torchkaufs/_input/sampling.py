"""Drawing the rows of a fit: from a matrix at once, or from a loader or a file as they go by.

`_core/sampling.py` has the rule. A row's random number depends only on its place among the rows in
use. So a matrix, a loader over it and `functional.select` all draw the same sample.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain, islice
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.draws import uniform_at
from .._core.progress import progress, verbosity
from .._core.sampling import class_thresholds, sample_rows
from .._core.tensors import upload
from .containers.arrays import row_blocks, stack
from .opening import open_matrix
from .scan import Scan
from .stored import StoredFeatures

_HELD_BYTES = 2**26
"""A larger dense sample of a matrix on disk goes to a temporary file, and not into memory."""

_SPARE_SHARE = 0.25
"""A stream's candidates are thinned once they have grown by this share of the sample."""


class Sample(NamedTuple):
    X: StoredFeatures
    """The sampled rows."""
    rows: np.ndarray | None
    """Which of the caller's rows they are; None for all."""
    weights: np.ndarray
    """One for each of them."""
    scan: Scan
    """Of all the caller's rows."""
    whole: StoredFeatures | None = None
    """All those rows, if the sample has only some and the others can be read again."""

    def row_indices(self) -> np.ndarray:
        return np.arange(self.X.shape[0]) if self.rows is None else self.rows

    def subset(self, places: np.ndarray) -> "Sample":
        """Some of the sampled rows, by their places in the sample."""
        return Sample(
            self.X.rows(places), self.row_indices()[places], self.weights[places], self.scan
        )


class Drawn(NamedTuple):
    places: np.ndarray
    """Ascending, among the rows that were on offer."""
    weights: np.ndarray


@dataclass(frozen=True)
class Draw:
    """Which rows to use: a `fraction` of them, and at most `limit`."""

    seed: int
    limit: int | None = None
    fraction: float = 1.0
    weights: np.ndarray | None = None
    """For all the caller's rows. One of weight 0 is left out, and counts in no statistic."""
    weights_name: str = "sample_weight"
    """The argument from which the weights came."""
    by_weight: bool = False
    """Whether to draw as `functional.select` does. Otherwise every row in use has the same chance,
    by NumPy's generator, and keeps its weight."""
    strata: Callable[[np.ndarray], np.ndarray] | None = None
    """The classes of the given rows, and −1 for those without a label."""
    most_of_a_class: int | None = None
    """A limit on the places that are reserved for one class."""

    def check_length(self, n: int, is_partial: bool = False) -> None:
        """Refuse weights that do not match X, which has `n` rows, or more if it `is_partial`."""
        if self.weights is None or n == len(self.weights) or (is_partial and n < len(self.weights)):
            return
        n_rows = f"at least {n}" if is_partial else n
        raise ValueError(f"{self.weights_name} has {len(self.weights)} rows, but X has {n_rows}.")

    def n_used(self, n: int) -> int:
        return n if self.weights is None else int(np.count_nonzero(self.weights))

    def size(self, n: int) -> int:
        """That of the sample, from `n` rows."""
        n_used = self.n_used(n)
        return min(max(2, round(self.fraction * n_used)), self.limit or n_used, n_used)

    def used(self, start: int, count: int) -> np.ndarray:
        """Of the `count` rows from `start` on, the places of those that are in use."""
        self.check_length(start + count, is_partial=True)
        if self.weights is None:
            return np.arange(count)
        return np.flatnonzero(self.weights[start : start + count])

    def uniforms(self, start: int, count: int) -> np.ndarray:
        """The random numbers of `count` rows in use, which follow `start` others."""
        if self.by_weight:
            offset = self.seed * 0x9E3779B1 % 2**31  # scatters the seeds, and keeps 0
            return uniform_at(torch.arange(start, start + count, device="cpu") + offset).numpy()
        generator = np.random.Generator(np.random.PCG64(self.seed).advance(start))
        return generator.random(count)

    def rows(self, n: int) -> Drawn:
        """The sample of all `n` rows of a matrix."""
        self.check_length(n)
        rows = self.used(0, n)
        places, weights = self.best(rows, self.uniforms(0, len(rows)), self.size(n))
        return Drawn(rows[places], weights)

    def best(self, rows: np.ndarray, uniforms: np.ndarray, size: int) -> Drawn:
        """The sample of `size` among these `rows`, which must include all that may be in it."""
        given = np.ones(len(rows)) if self.weights is None else self.weights[rows]
        if len(rows) <= size:
            return Drawn(np.arange(len(rows)), self._relative(given) if self.by_weight else given)
        weights = self._drawing_weights(rows, uniforms)
        numbers = torch.from_numpy(uniforms)
        thresholds = self._class_thresholds(rows, weights / numbers, size)
        places, new_weights = (
            part.numpy() for part in sample_rows(weights, numbers, size, thresholds)
        )
        return Drawn(places, new_weights.astype(np.float64) if self.by_weight else given[places])

    def candidates(self, rows: np.ndarray, uniforms: np.ndarray, size: int) -> np.ndarray:
        """The places of the `rows` that may be in the sample, or set a threshold of it, whatever
        rows are still to come."""
        priorities = self._drawing_weights(rows, uniforms) / torch.from_numpy(uniforms)
        threshold = priorities.topk(size + 1).values[-1]
        of_classes = self._class_thresholds(rows, priorities, size)
        return np.flatnonzero(
            priorities >= (threshold if of_classes is None else of_classes.minimum(threshold))
        )

    def _drawing_weights(self, rows: np.ndarray, uniforms: np.ndarray) -> Tensor:
        if self.weights is None or not self.by_weight:
            return torch.from_numpy(np.ones_like(uniforms))
        return torch.from_numpy(self._relative(self.weights[rows]).astype(uniforms.dtype))

    def _relative(self, weights: np.ndarray) -> np.ndarray:
        """As shares of the largest, so that float32 holds them."""
        return weights if self.weights is None else weights / self.weights.max()

    def _class_thresholds(self, rows: np.ndarray, priorities: Tensor, size: int) -> Tensor | None:
        if self.strata is None:
            return None
        strata = torch.from_numpy(self.strata(rows))
        thresholds = class_thresholds(priorities, strata, size, self.most_of_a_class)
        if self.fraction == 1:
            return thresholds
        # A fraction must thin a rare class too, or resampling would never change it. So beyond its
        # best row, a class reserves places only for rows whose priority w / u exceeds 1 / fraction,
        # that is, whose random number u is under fraction × w. The weights w are relative to the
        # largest, so the heaviest rows pass with the chance `fraction`, and lighter ones with less.
        for_one = class_thresholds(priorities, strata, size, most=1)
        return thresholds.maximum(for_one.clamp_max(1 / self.fraction))

    def scan(self, X: StoredFeatures, before: Scan | None = None) -> Scan:
        """That of the rows `before`, and of the rows of X, which follow them."""
        n, d = X.shape
        used = self.used(before.n_rows if before else 0, n)
        if len(used) == n:
            scan = X.scan()
        elif len(used):
            scan = X.rows(used).scan().among(np.isin(np.arange(n), used))
        else:
            scan = Scan.of_nothing(n, d)
        return before.followed_by(scan) if before else scan


def sample_matrix(X: StoredFeatures, draw: Draw) -> Sample:
    rows, weights = draw.rows(X.shape[0])
    scan = draw.scan(X)
    if len(rows) == X.shape[0]:
        return Sample(X, None, weights, scan)
    uses_all = draw.n_used(X.shape[0]) == X.shape[0]
    return Sample(X.rows(rows), rows, weights, scan, whole=X if uses_all else None)


def sample_stored(matrix: Any, draw: Draw, dtype: torch.dtype) -> Sample:
    """One pass over a matrix on disk. A large dense sample goes to a temporary memory map."""
    n, d = matrix.shape
    later_blocks = row_blocks(matrix)
    first = list(islice(later_blocks, 1))  # a list, so that it can let go of the block
    is_dense = bool(first) and isinstance(first[0], np.ndarray) and first[0].dtype.kind in "biuf"
    if not is_dense or draw.size(n) * d * first[0].itemsize <= _HELD_BYTES:
        return sample_stream(chain(first, later_blocks), draw, dtype)

    rows, weights = draw.rows(n)
    stored_dtype = np.result_type(first[0].dtype, np.float32)  # a later block may have masked cells
    scan = None
    with TemporaryFile() as file:
        for block in chain([first.pop()], later_blocks):
            block_rows = np.arange(len(block)) + (scan.n_rows if scan else 0)
            scan = _scan_with(scan, block, draw, dtype)
            file.write(np.ascontiguousarray(block[np.isin(block_rows, rows)], stored_dtype).data)
        file.flush()
        assert scan is not None
        X = open_matrix(np.memmap(file, stored_dtype, "r", shape=(len(rows), d)))
    return Sample(X, rows if len(rows) < n else None, weights, scan)


def sample_stream(chunks: Iterable[Any], draw: Draw, dtype: torch.dtype) -> Sample:
    """One pass, which holds the candidates for the sample and one chunk of rows."""
    scan = None
    held: list[Any] = []  # the candidates' values, in pieces
    rows = np.empty(0, dtype=np.int64)
    uniforms = draw.uniforms(0, 0)
    n_used = 0
    n_after_thinning = draw.limit
    # Without classes and weights, a row with a larger number than this has no chance.
    cutoff = np.inf

    with progress("Reading the rows", None) as advance:
        for chunk in chunks:
            start = scan.n_rows if scan else 0
            scan = _scan_with(scan, chunk, draw, dtype)
            used = draw.used(start, chunk.shape[0])
            numbers = draw.uniforms(n_used, len(used))
            n_used += len(used)
            has_chance = numbers <= cutoff
            held.append(_take(chunk, used[has_chance]))
            rows = np.concatenate([rows, start + used[has_chance]])
            uniforms = np.concatenate([uniforms, numbers[has_chance]])

            if (
                draw.limit
                and n_after_thinning
                and len(rows) > n_after_thinning + _SPARE_SHARE * draw.limit + 1
            ):
                places = draw.candidates(rows, uniforms, draw.limit)
                held = [_take(_drain(held), places)]
                rows = rows[places]
                uniforms = uniforms[places]
                n_after_thinning = len(rows)
                if draw.strata is None and draw.weights is None:
                    cutoff = uniforms.max()
            advance()

    if scan is None or scan.n_rows < 2:
        raise ValueError("X must yield at least 2 samples.")
    draw.check_length(scan.n_rows)
    places, weights = draw.best(rows, uniforms, draw.size(scan.n_rows))
    X = open_matrix(_take(_drain(held), places), dtype=dtype)
    return Sample(X, rows[places] if len(places) < scan.n_rows else None, weights, scan)


def _scan_with(before: Scan | None, chunk: Any, draw: Draw, dtype: torch.dtype) -> Scan:
    with verbosity(False):
        return draw.scan(open_matrix(chunk, 1, dtype), before)


def _drain(held: list[Any]) -> Any:
    """Join the pieces, and let go of them before the whole is copied again."""
    whole = stack(held)
    held.clear()
    return whole


def _take(values: Any, rows: np.ndarray) -> Any:
    if len(rows) == values.shape[0]:
        return values
    return values[upload(rows, values.device) if isinstance(values, Tensor) else rows]
