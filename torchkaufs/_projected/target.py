"""The kernel of y, as a factor: K = YYᵀ, where Y is centred and has a sum of squares of 1."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._core.draws import random_rows
from .._core.labels import Label, is_labelled
from .._core.spectral import eigh
from .._core.tensors import unit
from .labels import with_few_columns
from .neighbors import nearest
from .scaling import confounder_basis, weighted

_MOST_DIRECTIONS = 80
"""The rank of the kernel of y. Each direction costs a product with X."""

_GUIDE_DIRECTIONS = 16
"""The most coordinates that y adds to the search for neighbours."""

_NEARLY_ALL = 0.9
"""With a smaller share of labelled rows, the graphs are built without y, so that they can be used
to estimate it. Nor is a softmax fitted, which would not see the other rows."""

_FEWEST_FLATTENED = 16
_FLATTENING = 0.6
"""From so many columns of y, the eigenvalues of its kernel are raised to this power. Otherwise a
few directions of an embedding would take all the picks."""

_MOST_CLASSES = 200
"""No softmax is fitted to more classes, since its time grows with them."""

_ROWS_PER_CELL = 16
"""Rows are held out in cells of about so many near ones, so that replicates stay together."""


class Supervision(NamedTuple):
    """What the search needs to know of y, beside its factor."""

    is_known: Tensor
    is_held_out: Tensor
    """Both of shape (n,). The held-out rows judge the refinement of the first picks."""
    classes: Tensor | None
    """One-hot, of shape (n, c). Where no softmax suits y it is 0, or None if the shape says so."""


def guide_of(labels: Sequence[Label], n_rows: Tensor, confounders: Tensor | None) -> Tensor:
    """Coordinates that keep neighbours within a class. They are 0 if many rows have none."""
    Y = torch.cat([label.values for label in labels], dim=1)
    if confounders is not None:
        basis = confounder_basis(confounders, torch.full_like(Y[:, 0], 1 / len(Y)))
        Y = Y - basis @ (basis.T @ Y)
    return unit(with_few_columns(Y, _GUIDE_DIRECTIONS)) * _nearly_all_labelled(labels, n_rows)


def target_factor(Y: Tensor, row_shares: Tensor, confounders: Tensor | None) -> Tensor:
    """The factor of the kernel of y, of shape (at most 80, n), from the completed labels Y."""
    Y = weighted(Y.T, row_shares).T
    if confounders is not None:
        basis = confounder_basis(confounders, row_shares)
        Y = unit(Y - basis @ (basis.T @ Y))
    if Y.shape[1] < _FEWEST_FLATTENED:
        return Y.T

    n_columns = Y.any(dim=0).sum()
    Y = with_few_columns(Y, _MOST_DIRECTIONS, iterations=2)
    # Y (YᵀY)^((p − 1) / 2) has the eigenvalues of YYᵀ to the power p. Unlike a factor made of the
    # eigenvectors, it does not depend on their signs, or on their choice among equal eigenvalues.
    values, vectors = eigh(Y.T @ Y)
    factors = torch.where(values > 0, values ** ((_FLATTENING - 1) / 2), 0)
    flattened = Y @ (vectors * factors @ vectors.T)
    return unit(torch.where(n_columns >= _FEWEST_FLATTENED, flattened, Y)).T


def supervision_of(labels: Sequence[Label], points: Tensor, is_used: Tensor) -> Supervision:
    """`points` place the rows, so that near ones can be held out together."""
    classes = None
    if len(labels) == 1 and 1 < labels[0].classes.shape[1] <= _MOST_CLASSES:
        classes = labels[0].classes * _nearly_all_labelled(labels, is_used.sum())
    return Supervision(is_labelled(labels), held_out_rows(points, is_used), classes)


def held_out_rows(points: Tensor, is_used: Tensor) -> Tensor:
    """A third of the rows, in cells of those that are nearest to the same random row."""
    centres = random_rows(is_used, max(1, len(points) // _ROWS_PER_CELL))
    n_cells = (is_used.sum() // _ROWS_PER_CELL).clamp_min(1)
    is_spare = torch.arange(len(centres), device=points.device) >= n_cells
    cell = nearest(points, points[centres], is_spare, 1).indices[:, 0]
    return cell % 3 == 0


def _nearly_all_labelled(labels: Sequence[Label], n_rows: Tensor) -> Tensor:
    return 10 * is_labelled(labels).sum() >= round(10 * _NEARLY_ALL) * n_rows
