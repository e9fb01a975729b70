"""Every selector at its defaults, with no use of the labels but for the scores."""

from itertools import product

import pandas as pd
import peers
from common import Row, Run, fitted_quality, mean_quality, parser, quality

from torchkaufs import KAUFS, MKAUFS, baselines

KS = [50, 20, 100]
RANDOM_DRAWS = 10
SELECTORS = {
    "MKAUFS": MKAUFS,
    "KAUFS": KAUFS,
    "LS-CAE": baselines.LSCAE,
    "concrete autoencoder": baselines.ConcreteAutoencoder,
    "Laplacian Score": baselines.LaplacianScore,
    "KMFFS": baselines.KMFFS,
    "SCFS": baselines.SCFS,
    "DRFSMFMR": baselines.DRFSMFMR,
    "VCSDFS": baselines.VCSDFS,
    "variance": baselines.VarianceSelector,
}
METHODS = [*SELECTORS, "MCFS", "random", "all features"]


def measure(run: Run, dataset: str, method: str, k: int) -> Row:
    X, y = run.load(dataset)
    if method == "all features":
        return quality(X, y, None)
    if method == "MCFS":
        return quality(X, y, peers.mcfs(X, k))
    if method == "random":
        draws = (baselines.RandomSelector(k, random_state=seed) for seed in range(RANDOM_DRAWS))
        return dict(pd.DataFrame(fitted_quality(run, dataset, draw) for draw in draws).mean())
    selector = SELECTORS[method](k)
    if "random_state" in selector.get_params():
        selector.set_params(random_state=0)
    return fitted_quality(run, dataset, selector)


def publish(run: Run) -> None:
    frame = run.frame()
    overall = mean_quality(frame, "selector").sort_values("ACC", ascending=False)
    run.publish("label-free", overall)
    by_k = mean_quality(frame, ["selector", "k"]).unstack().sort_index(axis=1).loc[overall.index]
    by_k = by_k[["ACC", "1-NN", "RED"]]
    run.publish("label-free-by-k", by_k.set_axis([f"{m}, {k}" for m, k in by_k.columns], axis=1))
    cells = mean_quality(frame, ["dataset", "selector"])
    cells = cells["ACC"].map("{:.1f}".format) + " / " + cells["1-NN"].map("{:.1f}".format)
    shown = ["MKAUFS", "KAUFS", "LS-CAE", "concrete autoencoder", "MCFS", "random", "all features"]
    by_set = cells.unstack().reindex(index=frame["dataset"].unique(), columns=shown)
    run.publish("label-free-by-set", by_set.rename_axis("data set"))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    run = Run("label_free", options)
    for method, k, dataset in product(run.args.methods, KS, run.args.datasets):
        key = {"selector": method, "k": k, "dataset": dataset}
        run.once(key, measure, run, dataset, method, k)
    publish(run)
