"""Columns that are there twice, perhaps in other units or with the other sign.

Left in, a column and its copies would look like a direction that several columns agree on. A few
random projections, its signature, stand for each column, so no two whole columns are compared.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core.draws import random_matrix
from .._core.features import Features
from .._core.tensors import first_true

_PROJECTIONS = 8
"""The length of a signature. Unrelated columns do not agree on so many."""

_COPY_DISTANCE = 3e-3
"""Columns of length 1 that are nearer are copies. It is a squared correlation of about 1 − 10⁻⁵."""

_WINDOW = 5
"""Sorted by one projection, a column is compared with so many before it. Its copy is among them."""

_MOST_COPIES = 4095
"""A larger family of copies may count as two. Each doubling of this costs one more step."""


def find_originals(Z: Features, preference: Tensor | None = None) -> Tensor:
    """For each column of Z, the one that stands for it. That is itself, unless it is a copy.

    Of a family of copies, the first in the order of `preference` is the original; by default the
    one with the lowest index.
    """
    directions = random_matrix(Z.shape[0], _PROJECTIONS, Z.scalar()) / _PROJECTIONS**0.5
    signatures = Z.times(directions.T).whole()  # (8, d)
    signatures = signatures * signatures[0].sign()  # the same for a column and its negative
    if preference is None:
        return _first_equal(signatures)
    return preference[_first_equal(signatures[:, preference])][preference.argsort()]


def are_copies(originals: Tensor) -> Tensor:
    """From the result of `find_originals`, whether each column is a copy."""
    return originals != torch.arange(len(originals), device=originals.device)


def _first_equal(signatures: Tensor) -> Tensor:
    d = signatures.shape[1]
    order = signatures[0].argsort()
    ordered = signatures[:, order]

    # Each column links to the first in its window that agrees with it, which may be itself.
    windows = pad(ordered, (_WINDOW, 0), value=torch.inf).unfold(1, _WINDOW + 1, 1)  # (8, d, 6)
    place_in_window = first_true(_agree(windows, ordered[:, :, None]), dim=1)
    family = torch.arange(d, device=order.device) - _WINDOW + place_in_window

    # Following the links, in doubling steps, leads all columns of a family to the same one.
    for _ in range(min(d, _MOST_COPIES).bit_length()):
        family = family[family]

    indices = order.int()  # Apple's MPS reduces no 64-bit integers
    original = indices.scatter_reduce(0, family, indices, "amin")[family].long()
    # The two ends of a chain of links may differ, so each is compared with its original too.
    is_copy = (original < order) & _agree(ordered, signatures[:, original])
    return order.scatter(0, order, torch.where(is_copy, original, order))


def _agree(first: Tensor, second: Tensor) -> Tensor:
    return (first - second).pow_(2).sum(dim=0) < _COPY_DISTANCE**2
