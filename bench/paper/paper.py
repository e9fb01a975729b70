"""The paper's protocol: each method's best try, picked with the labels, beside a random control.

The control draws as many random subsets of each size as the method had tries.
"""

import warnings
from collections import defaultdict
from functools import cache

import numpy as np

from bench.paper.grids import Search, searches
from bench.paper.tables import publish_tables
from bench.shared.common import Row, Run, parser
from torchkaufs.datasets import PAPER_NAMES
from torchkaufs.evaluation import clustering_scores, redundancy_rate


def score(X: np.ndarray, y: np.ndarray) -> Row:
    acc, nmi = 100 * np.array(clustering_scores(X, y))
    return {"acc": acc.mean(), "acc_std": acc.std(), "nmi": nmi.mean(), "nmi_std": nmi.std()}


@cache
def random_try(run: Run, dataset: str, k: int, draw: int) -> Row:
    X, y = run.load(dataset)
    return score(X[:, np.random.default_rng([k, draw]).choice(X.shape[1], k, replace=False)], y)


def best_tries(run: Run, dataset: str, plan: list[Search]) -> list[Row]:
    """One row for each k, and for each kernel of a single-kernel method."""
    X, y = run.load(dataset)
    groups: dict[tuple[int, str], list[Row]] = defaultdict(list)
    for search in plan:
        for setting, columns in search.tries(run, dataset):
            kernel = str(setting.pop("kernel", ""))
            groups[len(columns), kernel].append(score(X[:, columns], y) | {"columns": columns})
    rows = []
    for (k, kernel), tries in groups.items():
        best, best_nmi = (max(tries, key=lambda row: row[key]) for key in ("acc", "nmi"))
        forms = [row for (size, _), group in groups.items() if size == k for row in group]
        controls = [random_try(run, dataset, k, draw) for draw in range(len(forms))]
        is_winner = best is max(forms, key=lambda row: row["acc"])
        row = {"k": k, "kernel": kernel, "tries": len(tries)}
        row |= {key: best[key] for key in ("acc", "acc_std")}
        row |= {key: best_nmi[key] for key in ("nmi", "nmi_std")}
        row["red"] = 100 * redundancy_rate(X[:, best["columns"]]) if is_winner else np.nan
        for key in ("acc", "nmi"):
            row[f"random_{key}"] = max(control[key] for control in controls)
            row[f"kernel_random_{key}"] = max(control[key] for control in controls[: len(tries)])
        rows.append(row)
    return rows


if __name__ == "__main__":
    options = parser(__doc__, PAPER_NAMES)
    options.add_argument("--full", action="store_true", help="the paper's whole grids")
    methods = list(searches(np.arange(2), full=False))
    options.add_argument("--methods", nargs="+", choices=methods, default=methods)
    full = options.parse_args().full
    run = Run("paper_full" if full else "paper", options)
    warnings.simplefilter("ignore")  # the printed rules always end in a warning
    for dataset in run.args.datasets:
        X, y = run.load(dataset)
        run.once({"dataset": dataset, "method": "all features"}, score, X, y)
        for method in run.args.methods:
            plan = searches(y, full)[method]
            run.once({"dataset": dataset, "method": method}, best_tries, run, dataset, plan)
    publish_tables(run, ["all features", *methods])
