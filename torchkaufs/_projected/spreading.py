"""The picks after the last stage, which are spread over what the stages leave of the columns.

The kernels have a small rank, so they have little to say about so many picks: the runners-up all
repeat each other. Further picks should add variance. Pivoting on it one pick at a time would cost
more than the whole fit, so this thins the columns in one step, as Matérn's second hard-core process
thins points. The columns arrive in random order. Each is worth the variance that neither the
stages' picks nor its most similar earlier column explains, and the most valuable are picked.
"""

from torch import Tensor

from .._core.draws import hashed, random_matrix
from .._core.memory import cached_spans
from .._core.status import Status
from .._core.tensors import joined
from .residual import Residual

_SKETCH = 64
"""What is left of a column is known by so many random projections. They show a correlation to
about ±0.1, and the ones that matter here are near 1."""

_MOST_COMPARED = 4096
"""Of more columns, each is compared only within its own run of at most so many. The time is then
linear in their number."""


def spreading_merits(residual: Residual) -> Tensor:
    """For each column, from 0 to 1, how much it would add as a late pick."""
    Z = residual.prepared.Z
    directions = random_matrix(Z.shape[0], _SKETCH, residual.Q).T
    directions = directions - (directions @ residual.Q.T) @ residual.Q
    is_open = residual.status() == Status.ELIGIBLE
    sketch = Z.times(directions).whole() * is_open  # (64, d): the projections of PZ
    variances = sketch.square().sum(dim=0)
    unit_sketch = sketch * variances.clamp_min(1e-24).rsqrt()

    # Numbered among the open columns, so that an excluded one is as good as absent.
    arrivals = hashed(is_open.cumsum(dim=0))
    if residual.favor is not None:  # previous picks arrive first
        arrivals = arrivals - 2**32 * residual.favor.is_favored
    n_runs = -(-len(arrivals) // _MOST_COMPARED)
    runs = zip(unit_sketch.tensor_split(n_runs, dim=1), arrivals.tensor_split(n_runs), strict=True)
    overlap = joined([_overlap_with_earlier(*run) for run in runs])

    # The root of the squared length in U favours relevant columns, but less than the stages do.
    merits = residual.squared_lengths.sqrt() * variances * (1 - overlap).clamp_min(1e-6)
    if residual.favor is not None:
        # Under that root, the lower bar for earlier picks would let too much noise through.
        merits = merits * residual.favor.factors / residual.favor.leniency.sqrt()
    return merits / merits.amax().clamp_min(1e-30)


def _overlap_with_earlier(columns: Tensor, arrivals: Tensor) -> Tensor:
    """For each of these unit columns, its largest squared cosine with one that arrives earlier."""
    order = arrivals.argsort(stable=True)
    ordered = columns[:, order]
    overlaps = []
    for span in cached_spans(len(order), len(order), columns.device):
        cosines = ordered[:, span].T @ ordered[:, : span.stop]
        overlaps.append(cosines.tril(span.start - 1).pow_(2).amax(dim=1))
    return joined(overlaps)[order.argsort()]
