"""The report's plots, as SVG elements in which text stays text."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
from markupsafe import Markup

from .scores import Scores

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "torchkaufs",
    "text.parse_math": False,  # a name may hold dollar signs
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
_MOST_CLASSES = 20
"""The palette has no more colours."""
_LONGEST_NAME = 18
_GREY = "0.8"


def _svg(width: float, height: float) -> Callable[[Callable[..., None]], Callable[..., Markup]]:
    """From a function that draws on axes. The caller's matplotlib settings play no part."""

    def decorate(draw: Callable[..., None]) -> Callable[..., Markup]:
        @wraps(draw)
        def drawn(*data: Any) -> Markup:
            from matplotlib import figure, style

            with style.context(["default", _STYLE]), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # a browser has it
                canvas = figure.Figure((width, height))
                file = io.StringIO()
                draw(canvas.subplots(), *data)
                nothing = dict.fromkeys(["Creator", "Date", "Format", "Type"])
                canvas.savefig(file, format="svg", dpi=150, metadata=nothing)
            svg = file.getvalue()  # matplotlib has escaped the text
            return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2))

        return drawn

    return decorate


@_svg(4.6, 3.2)
def rebuilt(ax: Any, shares: np.ndarray) -> None:
    ax.plot(np.arange(len(shares)) + 1, 100 * shares, marker="o" if len(shares) <= 30 else "")
    ax.set(xlabel="picks, k", ylabel="variance rebuilt, %", ylim=(0, None))
    ax.xaxis.get_major_locator().set_params(integer=True)


@_svg(4.6, 3.5)
def scores(ax: Any, found: Scores) -> None:
    unit = 100 if found.metric.is_share else 1
    for (name, line), color in zip(found.lines, ["C0", "C1", "grey"], strict=True):
        middle = unit * np.array([score.value for score in line.scores])
        error = unit * np.array([score.error for score in line.scores])
        ax.plot(line.ks, middle, marker=".", color=color, label=name)
        ax.fill_between(line.ks, middle - error, middle + error, color=color, alpha=0.2, lw=0)
    ax.axhline(unit * found.everything.value, color="black", linestyle=":", label="all columns")
    # Far below the curves, this line would only flatten them.
    low, high = ax.get_ylim()
    if unit * found.verdict.chance > low - (high - low) / 2:
        ax.axhline(unit * found.verdict.chance, color="C3", linestyle="--", lw=1, label="chance")
    ax.axvline(found.k, color="C0", linewidth=0.7)

    label = found.metric.title + (", %" if found.metric.is_share else "")
    ax.set(xscale="log", xlabel="picks, k", ylabel=label)
    ticks = [k for k in found.ours.ks if k == found.k or not 0.75 < k / found.k < 1.33]
    ax.set_xticks(ticks, list(map(str, ticks)), size=8 if len(ticks) > 10 else 10)
    ax.minorticks_off()
    ax.figure.legend(
        loc="outside upper center", ncols=5, fontsize=8, columnspacing=0.8, handlelength=1.2
    )


def maps(
    planes: Sequence[np.ndarray], labels: np.ndarray | None, risks: np.ndarray | None
) -> list[Markup]:
    """Each sample has one colour in both: of its class, its risk, or its place in the first."""
    if labels is not None:
        return [_map_of_classes(plane, labels) for plane in planes]
    if risks is not None:
        return [_map_of_risks(plane, risks) for plane in planes]
    angles = np.arctan2(*planes[0].T)
    return [_map_of_places(plane, angles) for plane in planes]


def _scatter(ax: Any, points: np.ndarray, **colors: Any) -> Any:
    ax.set(xticks=[], yticks=[], xlabel="first component", ylabel="second component")
    size = np.clip(6000 / len(points), 6, 30)
    return ax.scatter(*points.T, s=size, linewidths=0, rasterized=True, **colors)


@_svg(4.6, 3.8)
def _map_of_places(ax: Any, points: np.ndarray, angles: np.ndarray) -> None:
    _scatter(ax, points, c=angles, cmap="turbo")


@_svg(4.6, 3.8)
def _map_of_risks(ax: Any, points: np.ndarray, risks: np.ndarray) -> None:
    from matplotlib import colormaps

    palette = colormaps["plasma_r"].with_extremes(bad=_GREY)
    dots = _scatter(ax, points, c=risks, cmap=palette, vmin=0, vmax=100, plotnonfinite=True)
    ax.figure.colorbar(dots, shrink=0.8, label="predicted risk, percentile")


@_svg(4.6, 3.8)
def _map_of_classes(ax: Any, points: np.ndarray, labels: np.ndarray) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import to_rgba

    names, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    largest_first = [j for j in np.argsort(-sizes) if names[j]]
    named = np.sort(np.array(largest_first[:_MOST_CLASSES], dtype=int))
    palette = colormaps["tab10" if len(named) <= 10 else "tab20"]
    colors = np.tile(to_rgba(_GREY), (len(names), 1))
    colors[named] = palette(np.arange(len(named)))
    order = np.argsort(np.isin(codes, named), kind="stable")  # the grey ones behind
    _scatter(ax, points[order], c=colors[codes[order]])
    marks = [ax.plot([], [], "o", color=colors[j])[0] for j in named]
    texts = [_short(name) for name in names[named]]
    ax.legend(marks, texts, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, handletextpad=0)


@_svg(6, 5.2)
def correlations(ax: Any, matrix: np.ndarray, names: Sequence[str]) -> None:
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    places = range(len(matrix))
    texts = [_short(name) for name in names[: len(matrix)]]
    size = 10 if len(matrix) <= 16 else 8
    ax.set_xticks(places, texts, rotation=90, size=size)
    ax.set_yticks(places, texts, size=size)
    ax.figure.colorbar(image, shrink=0.7, ticks=[-1, 0, 1])


def _short(name: str) -> str:
    name = "".join(c if c.isprintable() else " " for c in name)
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 7] + "…" + name[-6:]
