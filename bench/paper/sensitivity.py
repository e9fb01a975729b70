"""The paper's two figures: ACC and NMI over α and β, at k = 100 and γ = 1."""

import warnings
from itertools import product

import matplotlib.pyplot as plt

from bench.shared.common import Row, Run, parser
from torchkaufs import KAUFS, MKAUFS, sweep
from torchkaufs.evaluation import clustering_scores, plot_sensitivity

VALUES = [10.0**power for power in range(-3, 5)]
METHODS = {"KAUFS": KAUFS, "MKAUFS": MKAUFS}


def measure(run: Run, dataset: str, method: str) -> list[Row]:
    X, y = run.load(dataset)
    rows = []
    selector = METHODS[method](100, alignment="normalized", device=run.device)
    for fit in sweep(selector, X, {"alpha": VALUES, "beta": VALUES}):
        acc, nmi = clustering_scores(fit.transform(X), y)
        rows.append({"alpha": fit.alpha, "beta": fit.beta, "ACC": acc.mean(), "NMI": nmi.mean()})
    return rows


if __name__ == "__main__":
    run = Run("sensitivity", parser(__doc__, ["WarpAR", "Yale64"]))
    warnings.simplefilter("ignore")  # the weakest penalties do not converge
    for dataset in run.args.datasets:
        for method in METHODS:
            run.once({"dataset": dataset, "method": method}, measure, run, dataset, method)
        rows = run.frame().groupby(["dataset", "method"])
        figure, axes = plt.subplots(1, 4, figsize=(14, 3.7), layout="constrained")
        for ax, (method, metric) in zip(axes, product(METHODS, ["ACC", "NMI"]), strict=True):
            grid = rows.get_group((dataset, method)).pivot(
                index="alpha", columns="beta", values=metric
            )
            plot_sensitivity(VALUES, VALUES, grid, ax).set_title(
                f"{method} on {dataset}: {metric} %"
            )
        run.save_figure(f"sensitivity-{dataset}", figure)
