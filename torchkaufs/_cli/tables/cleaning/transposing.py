"""Tables with features in rows, in which a column of numbers need not be a sample."""

import re
import warnings
from collections.abc import Container
from dataclasses import replace

import numpy as np

from ...._core.wording import listed
from ..table import Table
from ..text.numbers import is_text

_FEATURE_NAMES = re.compile(r"(gene|probe|feature|entrez|name|id|wavelength)([_ .]?id)?", re.I)
_ANNOTATIONS = re.compile(
    r"((gene|transcript|exon|feature|peak|eff(ective)?|chrom|tx)[_ .]?)?"
    r"(chr|chrom(osome)?|seqnames|start|end|stop|strand|len(gth)?|width|pos(ition)?|id)"
    r"([_ .]?(name|pos(ition)?|\(?bp\)?))?"
    r"|entrez([_ .]?gene)?([_ .]?id)?|gc([_ .]?(content|percent|%))?|m/?z|rt|retention[_ .]?time"
    r"|basemean|log2?(fc|foldchange)|p[_ .-]?val(ue)?|padj|fdr",
    re.I,
)
_PROBED_ROWS = 2000
_DISTINCT_SHARE = 0.8
"""A column of names with this share of distinct ones is as good as any. Gene symbols do repeat."""


def with_row_names(table: Table) -> Table:
    """A first column of numbers may be the names of the features, or a sample."""
    if table.row_names:
        return table
    if not table.names:
        if _begins_with_an_axis(table):
            warnings.warn(
                "Took the first column as a sample, but it is sorted, as wavelengths or times "
                "are. Use --drop 0 if it names the features.",
                stacklevel=2,
            )
        return table
    if _FEATURE_NAMES.fullmatch(table.names[0]):
        warnings.warn(f"Took {table.names[0]!r} as the names of the features.", stacklevel=2)
        return table.set_aside([0])
    if _ANNOTATIONS.fullmatch(table.names[0]):
        return table
    warnings.warn(
        f"Took {table.names[0]!r} as a sample. Use --drop 0 if it names the features.", stacklevel=2
    )
    return table


def with_distinct_names(table: Table, wanted: Container[str]) -> Table:
    """Name the features by the first column that tells them apart, or that has a `wanted` name.

    An export may begin with a column such as "Checked", which is False throughout.
    """
    candidates = [("", table.row_names)] if table.row_names else []
    for heading, cells in table.aside:
        names = [str(cell).strip() for cell in cells]
        if 2 * sum(map(is_text, names)) > len(names):
            candidates.append((heading, names))

    def merit(candidate: tuple[str, list[str]]) -> tuple[bool, float]:
        distinct = set(candidate[1]) - {""}
        share = len(distinct) / len(candidate[1])
        return any(name in wanted for name in distinct), min(share, _DISTINCT_SHARE)

    if not candidates:
        return table
    heading, names = max(candidates, key=merit)  # the first of the best
    if len(set(names)) == 1 and len(names) > 1:
        warnings.warn("No column tells the features apart, so they have no names.", stacklevel=2)
        return replace(table, row_names=None)
    if names is table.row_names or (not table.row_names and 2 * len(set(names)) <= len(names)):
        return table
    warnings.warn(f"Took {heading!r} as the names of the features.", stacklevel=2)
    return replace(table, row_names=names)


def _begins_with_an_axis(table: Table) -> bool:
    d, n = table.values.shape
    if d < 4 or n < 2:
        return False
    steps = np.diff(table.columns(range(min(n, 8))).astype(float), axis=0)
    is_sorted = np.abs(np.sign(steps).sum(0)) == d - 1
    is_even = np.allclose(steps[:, 0], steps[0, 0], rtol=0.02)
    return bool(is_sorted[0] and (is_even or not is_sorted.all()))


def without_annotations(table: Table) -> Table:
    """Set aside the columns that are named as annotations, and point out those that look it."""
    if not table.names:
        return table
    named = [j for j, name in enumerate(table.names) if _ANNOTATIONS.fullmatch(name)]
    if named:
        warnings.warn(f"Set aside as annotations: {listed(map(table.name, named))}.", stacklevel=2)
        table = replace(table.set_aside(named), row_names=table.row_names)
    if isinstance(table.values, np.ndarray) and (odd := _unlike_the_others(table.values)):
        warnings.warn(
            f"Taken as samples, but unlike the others: {listed(map(table.name, odd))}. "
            "Use --drop if they describe the features.",
            stacklevel=2,
        )
    return table


def _unlike_the_others(values: np.ndarray) -> list[int]:
    """Columns of another magnitude, or sorted, or that alone do not follow the common profile."""
    values = np.nan_to_num(values[:: -(-len(values) // _PROBED_ROWS)].astype(float))
    if len(values) < 8 or values.shape[1] < 4:
        return []
    sizes = np.log10(np.abs(values).mean(0) + 1e-300)
    gaps = np.abs(sizes - np.median(sizes))
    is_odd = gaps > max(0.5, 8 * np.median(gaps))
    is_sorted = (np.diff(values, axis=0) > 0).mean(0) > 0.95
    is_whole = (values % 1 == 0).all(0)
    for trait in (is_sorted, is_whole, ~is_whole):
        is_odd |= trait & (trait.mean() <= 0.2)
    ranks = values.argsort(0, kind="stable").argsort(0) - (len(values) - 1) / 2
    profile = ranks.mean(1)
    likeness = profile @ ranks / (np.linalg.norm(profile) * np.linalg.norm(ranks[:, 0]) + 1e-300)
    is_odd |= (likeness < 0.3) & (np.quantile(likeness, 0.25) > 0.7)
    return np.flatnonzero(is_odd).tolist()
