"""Columns that are there twice, perhaps in other units or with the other sign.

Left in, a column and its copies would look like a direction that several columns agree on.
"""

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from ..._core.features import Features
from ..._core.tensors import to_numpy, upload
from ..._core.tiers import Tier

_PROBES = 8
_TOLERANCE = 1e-3
"""Between columns of unit length. It forgives a copy that was rounded to five digits."""
_WINDOW = 6
"""Sorted by one probe, copies lie at most this far apart."""


def find_copies(Z: Features, tiers: Tensor) -> Tensor:
    """Whether each local, standardised column repeats a kept or earlier one; on the host.

    A few random projections stand for each column, so no two columns are ever compared.
    """
    (n, d), shards = Z.shape, Z.shards
    probes = np.random.default_rng(0).normal(size=(_PROBES, n)) / np.sqrt(_PROBES * n)
    projections = shards.concat((upload(probes, Z.device, Z.dtype) @ Z).T.flatten())
    prints, standing = to_numpy(projections).reshape(-1, _PROBES), np.hstack(shards.gather(tiers))
    usable = np.argsort(-standing, kind="stable")[: (standing >= Tier.LIVE).sum()]
    is_copy = np.zeros(len(prints), bool)
    is_copy[usable] = _repeats(prints[usable])
    return torch.from_numpy(is_copy[shards.offset : shards.offset + d])


def _repeats(prints: np.ndarray) -> np.ndarray:
    """Whether each row is an earlier one, or its negative."""
    order, d = np.argsort(np.abs(prints[:, 0])), len(prints)
    second, links = np.abs(prints[order, 1]), []
    for step in range(1, _WINDOW + 1):
        (near,) = np.nonzero(np.abs(second[step:] - second[:-step]) < _TOLERANCE)
        pairs = np.stack([order[near], order[near + step]])
        links.append(pairs[:, _agree(*prints[pairs])])
    pairs = np.hstack(links)
    if not pairs.size:
        return np.zeros(d, bool)
    graph = scipy.sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs.astype(np.int32))), (d, d))
    _, firsts, family = np.unique(connected_components(graph, False)[1], True, True)
    original = firsts[family]  # the two ends of a chain of near-copies may differ
    return (original < np.arange(d)) & _agree(prints, prints[original])


def _agree(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.minimum(*(np.square(gap).sum(1) for gap in (a - b, a + b))) < _TOLERANCE**2
