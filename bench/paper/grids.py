"""The settings that each method may try under the paper's protocol."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bench.shared.common import Run
from torchkaufs import KAUFS, MKAUFS, sweep
from torchkaufs.baselines import DRFSMFMR, KMFFS, LSCAE, SCFS, VCSDFS, LaplacianScore
from torchkaufs.kernels import Diffusion, paper_kernels

ALL_K = list(range(10, 101, 10))
DECADES = [10.0**power for power in range(-3, 4)]


@dataclass(frozen=True)
class Search:
    selector: Any
    grid: dict[str, list[Any]]
    ks: list[int]
    is_nested: bool = False
    """Whether the selection for a smaller k is the head of that for a larger one."""

    def tries(self, run: Run, dataset: str) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        """The setting and the selected columns of each try."""
        if isinstance(self.selector, LSCAE):
            for k in self.ks:
                yield {}, run.select(dataset, self.selector.set_params(n_features_to_select=k))
            return
        grid = self.grid | {"n_features_to_select": self.ks[-1:] if self.is_nested else self.ks}
        for fit in sweep(self.selector.set_params(device=run.device), run.load(dataset)[0], grid):
            setting = {name: getattr(fit, name) for name in self.grid}
            for k in self.ks if self.is_nested else [len(fit.selected_)]:
                yield setting, fit.selected_[:k]


def own_kernels(neighbors: list[int], powers: list[int], mixes: list[str]) -> list[list[Diffusion]]:
    """A mix such as "e w20 l" names metrics: Euclidean, 20 whitened components, and learned."""
    metrics = {"e": "euclidean", "w": "whitened", "l": "learned"}
    return [
        [Diffusion(metrics[m[0]], count, power, int(m[1:] or 0) or None) for m in mix.split()]
        for count, power, mix in product(neighbors, powers, mixes)
    ]


def searches(y: np.ndarray, full: bool) -> dict[str, list[Search]]:
    """The paper's grids if `full`, and otherwise the subset behind the committed tables."""
    pick: Callable[[Any, Any], Any] = (lambda a, b: a) if full else (lambda a, b: b)
    three_k, one_k = pick(ALL_K, [20, 50, 100]), pick(ALL_K, [20])
    three, one = pick(DECADES, [1e-3, 1.0, 1e3]), pick(DECADES, [1.0])
    even, bank = [1e-4, 1e-2, 1.0, 1e2, 1e4], paper_kernels()
    rho = [10.0**power for power in range(-5, 6, pick(1, 2))]
    seed = {"random_state": 0}
    normalized = {"alignment": "normalized", **seed}
    printed = {"alignment": "unnormalized", "max_iter": 30, **seed}
    penalties = {"alpha": one, "beta": one}
    single, multiple = penalties | {"kernel": bank}, penalties | {"gamma": three}
    mixes = ["e", "w5", "w10", "w20", "w40", "l", "e w20", "e w10 l", "e w20 l"]
    starts = own_kernels([2, 3, 5, 10], [2, 4, 8, 16], mixes)
    if len(y) > 1000 and not full:  # k-means on Madelon costs as much as on the other seven
        starts = own_kernels([5, 10], [4, 16], mixes)
    updated = own_kernels([3, 5], [2, 4, 8], ["e w20 l"])
    return {
        "LS": [Search(LaplacianScore(), {}, ALL_K, True)],
        "LS-CAE, z-scores": [Search(LSCAE(**seed), {}, three_k)],
        "LS-CAE, min-max": [Search(LSCAE(scaling="minmax", **seed), {}, three_k)],
        "VCSDFS": [Search(VCSDFS(**seed), {"rho": rho}, three_k)],
        "DRFSMFMR": [
            Search(DRFSMFMR(**seed), {"alpha": three, "beta": three, "gamma": one}, three_k)
        ],
        "SCFS": [
            Search(SCFS(n_clusters=len(set(y)), **seed), {"alpha": even, "beta": even}, ALL_K, True)
        ],
        "KMFFS": [Search(KMFFS(**seed), {"kernel": bank}, one_k)],
        "KAUFS, printed": [Search(KAUFS(**printed), single, one_k)],
        "MKAUFS, printed": [Search(MKAUFS(**printed), penalties | {"gamma": one}, three_k)],
        "KAUFS, normalized": [Search(KAUFS(**normalized), single, three_k)],
        "MKAUFS, normalized": [Search(MKAUFS(kernels="paper", **normalized), multiple, three_k)],
        "MKAUFS, default": [Search(MKAUFS(**seed), {}, ALL_K)],
        "MKAUFS, own kernels": [
            Search(MKAUFS(max_iter=0, **normalized), {"kernels": starts}, ALL_K, True),
            Search(MKAUFS(**normalized), {"kernels": updated}, ALL_K),
        ],
    }
