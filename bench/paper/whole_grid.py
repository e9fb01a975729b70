"""MKAUFS as printed, over the paper's whole grid, beside random columns with as many tries.

Every fit has its own random start, and every try is kept.
"""

import warnings
from functools import cache
from itertools import product

import pandas as pd
import torch

from bench.paper.grids import ALL_K, DECADES
from bench.paper.paper import random_try, score
from bench.shared.common import RESULTS, Row, Run, parser
from torchkaufs import MKAUFS
from torchkaufs.datasets import PAPER_NAMES
from torchkaufs.kernels import paper_kernels

SETTINGS = [
    {"alpha": alpha, "beta": beta, "gamma": gamma}
    for alpha, beta, gamma in product(DECADES, repeat=3)
]


@cache
def printed(run: Run, dataset: str) -> MKAUFS:
    """With the default bank as matrices, which are then built only once."""
    X = torch.tensor(run.load(dataset)[0], device=run.device)
    bank = [kernel(X) for kernel in paper_kernels()]
    return MKAUFS(alignment="unnormalized", kernels=bank, device=run.device)


def one_try(run: Run, dataset: str, k: int, draw: int) -> Row:
    X, y = run.load(dataset)
    fit = printed(run, dataset).set_params(n_features_to_select=k, random_state=1000 * k + draw)
    fit.set_params(**SETTINGS[draw]).fit(X)
    ours, control = score(X[:, fit.selected_], y), random_try(run, dataset, k, draw)
    row = SETTINGS[draw] | {"iterations": fit.n_iter_, "stop": fit.stop_reason_}
    for metric in ("acc", "nmi"):
        row |= {metric: ours[metric], f"random_{metric}": control[metric]}
    return row


def tries(run: Run, dataset: str, k: int, alpha: float) -> list[Row]:
    draws = (draw for draw, setting in enumerate(SETTINGS) if setting["alpha"] == alpha)
    return [one_try(run, dataset, k, draw) for draw in draws]


def publish(run: Run) -> None:
    published = pd.read_csv(RESULTS / "published.csv", index_col=["metric", "method"])
    table = {}
    for (dataset, rows), metric in product(run.frame().groupby("dataset"), ("acc", "nmi")):
        ours, control = rows[metric], rows[f"random_{metric}"]
        table[f"{dataset}, {metric.upper()}"] = {
            "tries": f"{len(rows):,}",
            "published": published.loc[(metric, "MKAUFS"), dataset],
            "printed rules, best": ours.max(),
            "random, best": control.max(),
            "printed rules, mean": ours.mean(),
            "random, mean": control.mean(),
        }
    run.publish("whole-grid", pd.DataFrame.from_dict(table, orient="index"))


if __name__ == "__main__":
    options = parser(__doc__, PAPER_NAMES)
    options.set_defaults(datasets=["WarpAR", "WarpPIE"])
    run = Run("whole_grid", options)
    warnings.simplefilter("ignore")  # the printed rules always end in a warning
    for dataset, k, alpha in product(run.args.datasets, ALL_K, DECADES):
        run.once({"dataset": dataset, "k": k, "alpha": alpha}, tries, run, dataset, k, alpha)
    publish(run)
