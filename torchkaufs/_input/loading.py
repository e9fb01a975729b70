"""From the caller's arguments to checked `Data`."""

from collections import Counter
from collections.abc import Callable, Sized
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, IterableDataset

from .._core.devices import has_float64
from .._core.moments import Moments
from .._core.repeats import DistinctRows, distinct_rows
from .._core.shards import ONE_PROCESS, Shards
from .._core.status import Status
from .._core.tensors import CPU, shared_tensor, upload
from .containers.arrays import (
    column_labels,
    column_names,
    height,
    is_on_disk,
    matrix_of,
    row_labels,
    unwrapped,
)
from .containers.frames import Frame
from .containers.loaders import as_loader, chunks
from .data import Data
from .known.categories import Categorical
from .known.confounders import Confounders
from .known.constraints import Columns
from .known.costs import Costs
from .known.groups import Groups
from .known.labels import in_order_of, matched
from .known.supervision import GivenLabels, StreamedLabels
from .known.target import Target
from .known.weights import read_weights, repetitions
from .levels import Levels
from .opening import open_matrix, resolve_device, text_columns, uploaded_if_it_fits
from .outliers.detection import find_outliers
from .outliers.notices import report_outliers, report_row_numbers
from .sampling import Draw, Sample, sample_matrix, sample_stored, sample_stream
from .sparse import sparse_if_quicker

Labels = GivenLabels | StreamedLabels | None

SizeCheck = Callable[[int, torch.device], None]
"""Called with the number of rows that the fit will use; before any is read, if that is possible."""


def load(
    X: Any,
    draw: Draw,
    dtype: torch.dtype,
    device: Any,
    shards: Shards = ONE_PROCESS,
    *,
    seed: int | None = None,
    y: Any = None,
    supervised: bool | str = False,
    sample_weight: Any = None,
    confounders: Any = None,
    keep: Any = None,
    exclude: Any = None,
    categorical_features: Any = None,
    feature_groups: Any = None,
    feature_costs: Any = None,
    budget: float | None = None,
    omit_nan: bool = False,
    check_size: SizeCheck = lambda n, device: None,
    has_kernel_matrix: bool = False,
    likes_sparse: bool = False,
) -> Data:
    """Check X, sample its rows, and give each column its status.

    Most arguments are the estimators' own. These are not:

    draw : Draw
        If it is `by_weight`, the data is for the default method. Its rows are then merged and
        searched for outliers. For any other method, whole weights repeat their rows.
    seed : int, optional
        For what the method itself draws; by default that of the sample.
    has_kernel_matrix : bool
        Whether the rows must line up with a matrix outside X, which may also tell repeats apart.
    likes_sparse : bool
        Whether the cost of the fit follows the number of cells that are not 0.
    """
    # Read the rows. An error in one process is raised in all.
    with shards.together():
        X = unwrapped(X)
        X = Frame.of(X) or X
        categorical = Categorical.of(categorical_features, X)
        X = categorical.coded(X)
        column_keys = column_labels(X)
        names = column_names(X)
        text = text_columns(X)
        y_source = _labels(X, y, supervised)
        if sample_weight is not None:
            weights = read_weights(in_order_of(sample_weight, row_labels(X), "sample_weight"))
            draw = replace(draw, weights=weights)
        in_order = has_kernel_matrix or confounders is not None or shards is not ONE_PROCESS
        sample, device = _read(
            X, draw, dtype, device, y_source, [*text], check_size, in_order, likes_sparse
        )
        if dtype == torch.float64 and not has_float64(device):
            raise ValueError(f"The {device} has no float64. Pass dtype='float32' or device='cpu'.")
    n = sample.scan.n_rows
    width = sample.X.shape[1]
    sampled_share = sample.X.shape[0] / draw.n_used(n)

    # Read what the caller says of the columns and the rows.
    group_labels = matched(feature_groups, column_keys, "feature_groups", "column")
    groups = None if group_labels is None else Groups.of(group_labels, width)
    columns = Columns(column_keys, width, shards.join((n, width)), groups, shards)
    is_kept = columns.mask("keep", keep)
    is_excluded = columns.mask("exclude", exclude)
    is_categorical = categorical.mask(width)
    is_unchecked = is_excluded | is_categorical  # for missing cells and outliers
    with shards.together():
        _check_constraints(is_kept, is_excluded, text, columns)
        sample.scan.check(names, is_unchecked, omit_nan)
        confounders = in_order_of(confounders, row_labels(X), "confounders")
        confounders = None if confounders is None else Confounders.of(confounders, n)
        if not draw.by_weight and (sample.weights != 1).any():
            sample = _repeated(sample, check_size, device)
        moments = sample.scan.moments if sample.rows is None else sample.X.scan().moments
        sample = sample._replace(
            X=sample.X.checked(bool((moments.observed < sample.X.shape[0]).any()), shards)
        )
    report_row_numbers(sample, is_unchecked | is_kept, names, shards)
    target = None if y_source is None else _target(y_source, sample, shards)

    distinct = None
    levels = None
    if draw.by_weight:
        find_distinct = partial(
            _distinct,
            dtype=dtype,
            is_excluded=is_excluded,
            sampled_share=sampled_share,
            identities=_identities(n, confounders, has_kernel_matrix),
        )
        distinct = find_distinct(sample, target)
        outliers = find_outliers(sample, distinct, is_unchecked, shards)
        if report_outliers(outliers, names, shards):
            sample, moments, places = outliers.repaired(sample)
            target = None if target is None else target.on(places, sample.weights).varying()
            distinct = find_distinct(sample, target)
        if is_categorical.any():
            levels = Levels.of(distinct, is_categorical, is_excluded, names)
            moments = _without(moments, is_categorical)
            scan = sample.scan._replace(moments=_without(sample.scan.moments, is_categorical))
            sample = sample._replace(scan=scan)

    varies = moments.deviation > 0
    if levels is not None:
        varies = varies | levels.varies()
    status = _status(varies, is_kept, is_excluded, exclude is not None, shards)
    return Data(
        sample=sample,
        moments=moments,
        distinct=distinct,
        names=names,
        host_status=status,
        counts=sum(shards.gather(_count(status)), Counter()),
        levels=levels,
        groups=groups,
        costs=None if feature_costs is None else Costs.of(feature_costs, budget, columns, status),
        confounders=confounders,
        target=target,
        dtype=dtype,
        device=device,
        seed=draw.seed if seed is None else seed,
        shards=shards,
    )


def _labels(X: Any, y: Any, supervised: bool | str) -> Labels:
    if not supervised:
        return None
    if y is None and isinstance(X, Dataset | DataLoader):
        return StreamedLabels(supervised)
    return GivenLabels(y, row_labels(X), supervised)


def _read(
    X: Any,
    draw: Draw,
    dtype: torch.dtype,
    device: Any,
    labels: Labels,
    text: list[int],
    check_size: SizeCheck,
    in_order: bool,
    likes_sparse: bool,
) -> tuple[Sample, torch.device]:
    """The sample of a matrix in memory, a matrix on disk or a loader; and the device of the fit."""
    draw = replace(draw, strata=labels.strata if labels else None)
    on_labels = labels.add if isinstance(labels, StreamedLabels) else None
    in_order = in_order or draw.weights is not None or isinstance(labels, GivenLabels)
    loader = as_loader(X, in_order, labelled=on_labels is not None)
    matrix = matrix_of(X)

    if loader is None and not is_on_disk(matrix):
        stored = open_matrix(matrix, dtype=dtype, blank=text)
        device = resolve_device(device, stored.caller_device)
        size = draw.size(stored.shape[0])
        check_size(size, device)
        if likes_sparse and device == CPU:
            stored = sparse_if_quicker(stored)
        return sample_matrix(uploaded_if_it_fits(stored, device, dtype, size), draw), device

    if loader is None:
        check_size(draw.size(height(matrix)), resolve_device(device, CPU))
        sample = sample_stored(matrix, draw, dtype)
    else:
        if isinstance(loader.sampler, Sized) and not isinstance(loader.dataset, IterableDataset):
            check_size(draw.size(len(loader.sampler)), resolve_device(device, CPU))
        sample = sample_stream(chunks(loader, on_labels), draw, dtype)
    device = resolve_device(device, sample.X.caller_device)
    check_size(sample.X.shape[0], device)
    return sample, device


def _check_constraints(
    is_kept: Tensor, is_excluded: Tensor, text: dict[int, str], columns: Columns
) -> None:
    in_both = (is_kept & is_excluded).nonzero().flatten().tolist()
    if in_both:
        index = columns.shards.offset + in_both[0]
        whole = ", which take whole groups" if columns.groups else ""
        raise ValueError(
            f"Feature {index} is in both keep and exclude{whole}. Remove it from one of them."
        )
    for column, refusal in text.items():
        if not is_excluded[column]:
            raise ValueError(refusal)


def _repeated(sample: Sample, check_size: SizeCheck, device: torch.device) -> Sample:
    """The sample with each row as often as its weight says, for a method that has no weights."""
    counts = repetitions(sample.weights)
    check_size(int(counts.sum()), device)
    places = np.arange(len(counts)).repeat(counts)
    return sample.subset(places)._replace(weights=np.ones(len(places)))


def _target(labels: GivenLabels | StreamedLabels, sample: Sample, shards: Shards) -> Target:
    with shards.together():
        target = labels.on(sample.rows, sample.scan.n_rows)
        try:
            target = target.on(slice(None), sample.weights).varying()
        except ValueError as error:
            if sample.whole is None:
                raise
            raise ValueError(
                f"{error} That is on a sample of {len(target):,} rows: if y varies in a few "
                "others, raise max_samples."
            ) from None
    if len(set(shards.gather(target.checksum()))) > 1:
        raise ValueError("Every rank must pass the same y.")
    return target


def _identities(
    n: int, confounders: Confounders | None, has_kernel_matrix: bool
) -> np.ndarray | None:
    """For all the caller's rows, what can tell two apart beside X and y."""
    if has_kernel_matrix:
        return np.arange(n, dtype=np.float64)[:, None]
    if confounders is not None:
        return np.column_stack([*confounders.labels, *confounders.numbers]).astype(np.float64)
    return None


def _distinct(
    sample: Sample,
    target: Target | None,
    dtype: torch.dtype,
    is_excluded: Tensor,
    sampled_share: float,
    identities: np.ndarray | None,
) -> DistinctRows:
    X = sample.X.narrowed(dtype)
    matrices, weights = target.for_selection(sample.weights) if target else ([], sample.weights)
    return distinct_rows(
        X,
        [shared_tensor(y) for y in matrices],
        upload(weights, X.device, dtype),
        sampled_share,
        is_compared=upload(~is_excluded, X.device),
        identities=None
        if identities is None
        else torch.from_numpy(identities[sample.row_indices()]),
        may_wait=True,
    )


def _without(moments: Moments, is_categorical: Tensor) -> Moments:
    """Codes have no mean and no spread. With 0 for both, nothing shifts or scales them."""
    blank = Moments(*(field.masked_fill(is_categorical, 0) for field in moments))
    return blank._replace(observed=moments.observed)


def _status(
    varies: Tensor, is_kept: Tensor, is_excluded: Tensor, has_exclude: bool, shards: Shards
) -> Tensor:
    if not any(shards.gather(bool((varies & ~is_excluded).any()))):
        raise ValueError(
            "There is nothing to choose from: all rows of X are equal, so every feature is constant"
            + (", or excluded." if has_exclude else ".")
        )
    status = torch.where(varies, Status.ELIGIBLE, Status.CONSTANT)
    return status.masked_fill(is_kept, Status.KEPT).masked_fill(is_excluded, Status.EXCLUDED)


def _count(status: Tensor) -> Counter[int]:
    counts = (status - Status.EXCLUDED).bincount().tolist()
    return Counter(dict(enumerate(counts, start=Status.EXCLUDED)))
