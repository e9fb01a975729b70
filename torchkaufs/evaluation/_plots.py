"""Plots. Each draws on `ax`, or on a new figure, and returns the axes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.checks import check_choice
from .._core.extras import import_extra
from .._core.tensors import to_numpy
from ._table import ALL_FEATURES, CONFOUNDERS_ALONE, HEADINGS, RANDOM, Comparison


def plot_metric(comparison: Comparison, metric: str = "acc", ax: Any = None) -> Any:
    """A metric against k, with one line for each selector name in `comparison`.

    Parameters
    ----------
    comparison : Comparison
        The result of `compare` for selectors with several values of k.
    metric : str
        A key of its rows, such as "acc" or "score".
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> rows = [{"selector": "ours", "k": k, "acc": k / 10} for k in (2, 4)]
    >>> ax = plot_metric(Comparison(rows), "acc")
    """
    rows = [row for row in comparison.rows if metric in row]
    measured = [key for key in list(HEADINGS)[2:] if any(key in row for row in comparison.rows)]
    check_choice("metric", metric, measured)
    ax = _axes(ax)
    unit = 100 if HEADINGS[metric].endswith("%") else 1
    for name in dict.fromkeys(row["selector"] for row in rows):
        points = sorted((row["k"], unit * row[metric]) for row in rows if row["selector"] == name)
        if name in (ALL_FEATURES, CONFOUNDERS_ALONE):
            dashes = ":" if name == ALL_FEATURES else "-."
            ax.axhline(points[0][1], color="black", linestyle=dashes, label=name)
        else:
            style = {"color": "grey", "linestyle": "--"} if name == RANDOM else {}
            ax.plot(*zip(*points, strict=True), marker="o", label=name, **style)
    ax.set(xlabel="features selected, k", ylabel=HEADINGS[metric])
    ax.legend()
    return ax


def plot_convergence(selector: Any, ax: Any = None) -> Any:
    """The objective of a fitted selector at each iteration.

    Parameters
    ----------
    selector : a fitted selector of this package
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import MKAUFS
    >>> ax = plot_convergence(MKAUFS(4).fit(load_wine().data))
    """
    check_is_fitted(selector, "objective_history_")
    ax = _axes(ax)
    history = selector.objective_history_
    if getattr(selector, "alignment", None) == "unnormalized":  # it falls by orders of magnitude
        history = np.sign(history) * np.log10(1 + np.abs(history))
        label = "±log₁₀ |objective|"
    else:
        label = "objective"
    ax.plot(np.arange(1, len(history) + 1), history, marker=".")
    ax.set(xlabel="iteration", ylabel=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


def plot_kernel_weights(selector: Any, ax: Any = None) -> Any:
    """The weight that a fitted `MKAUFS` gave each kernel.

    Parameters
    ----------
    selector : a fitted selector of this package
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from torchkaufs import MKAUFS
    >>> ax = plot_kernel_weights(MKAUFS(4).fit(load_wine().data))
    """
    check_is_fitted(selector, "kernel_weights_")
    ax = _axes(ax)
    names = [re.sub(r"(, )?\w+=None", "", name) for name in selector.kernels_]
    ax.barh(range(len(names)), selector.kernel_weights_, tick_label=names)
    ax.invert_yaxis()
    ax.set(xlabel="kernel weight η")
    return ax


def plot_pixels(selector: Any, image: Any, *, order: str = "C", ax: Any = None) -> Any:
    """The chosen pixels on a 2D `image`. `order` is "F" if the features run down its columns.

    Parameters
    ----------
    selector : a fitted selector of this package
    image : array of shape (height, width)
    order : {"C", "F"}
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from torchkaufs import MKAUFS
    >>> X = load_digits().data[:200]
    >>> ax = plot_pixels(MKAUFS(8).fit(X), X.mean(0).reshape(8, 8))
    """
    support = selector.get_support()
    image = to_numpy(image)
    if image.ndim != 2 or image.size != len(support):
        raise ValueError(f"image must be 2D with {len(support)} pixels; got shape {image.shape}.")
    ax = _axes(ax)
    rows, columns = support.reshape(image.shape, order=order).nonzero()
    ax.imshow(image, cmap="gray")
    ax.scatter(columns, rows, s=18, color="red", edgecolors="white", linewidths=0.5)
    ax.set_axis_off()
    return ax


def plot_sensitivity(
    alphas: Sequence[float], betas: Sequence[float], values: Any, ax: Any = None
) -> Any:
    """A map of fractions, shown in percent: `values[i][j]` belongs to `alphas[i]`, `betas[j]`.

    Parameters
    ----------
    alphas : sequence of float
    betas : sequence of float
    values : array of shape (len(alphas), len(betas))
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = plot_sensitivity([0.1, 1], [0.1, 1], [[0.5, 0.6], [0.7, 0.8]])
    """
    percent = 100 * to_numpy(values)
    if percent.shape != (len(alphas), len(betas)):
        raise ValueError(f"values must have shape {len(alphas), len(betas)}; got {percent.shape}.")
    # At least ten points of range, or noise would look like structure.
    margin = max(0, 10 - np.ptp(percent)) / 2
    ax = _axes(ax)
    image = ax.imshow(
        percent, origin="lower", vmin=percent.min() - margin, vmax=percent.max() + margin
    )
    for (i, j), value in np.ndenumerate(percent):
        color = "black" if image.norm(value) > 0.5 else "white"
        ax.text(j, i, f"{value:.0f}", ha="center", va="center", color=color, size="small")
    ax.set_xticks(range(len(betas)), [f"{beta:g}" for beta in betas], rotation=45)
    ax.set_yticks(range(len(alphas)), [f"{alpha:g}" for alpha in alphas])
    ax.set(xlabel="β", ylabel="α")
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]
