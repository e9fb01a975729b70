"""Every selector at its defaults, with no use of the labels but for the scores."""

from itertools import product

import pandas as pd

from bench.shared import forms
from bench.shared.baselines import mcfs
from bench.shared.common import MEASURES, Row, Run, fitted_quality, mean_quality, parser, quality
from torchkaufs import MKAUFS, baselines

K, RANDOM_DRAWS = 50, 10
SELECTORS = {
    "MKAUFS": MKAUFS,
    **forms.AUTOENCODERS,
    "Laplacian Score": baselines.LaplacianScore,
    "KMFFS": baselines.KMFFS,
    "SCFS": baselines.SCFS,
    "DRFSMFMR": baselines.DRFSMFMR,
    "VCSDFS": baselines.VCSDFS,
    "variance": baselines.VarianceSelector,
}
METHODS = [*SELECTORS, "MCFS", "random", "all features"]


def measure(run: Run, dataset: str, method: str, settings: Row) -> Row:
    X, y = run.load(dataset)
    if method == "all features":
        return quality(X, y, None)
    if method == "MCFS":
        return quality(X, y, mcfs(X, K))
    if method == "random":
        draws = (baselines.RandomSelector(K, random_state=seed) for seed in range(RANDOM_DRAWS))
        return dict(pd.DataFrame(fitted_quality(run, dataset, draw) for draw in draws).mean())
    selector = SELECTORS[method](K, **settings)
    if "random_state" in selector.get_params():
        selector.set_params(random_state=0)
    return fitted_quality(run, dataset, selector)


def publish(run: Run) -> None:
    frame = run.frame()
    frame = forms.in_better_form(frame, frame["ACC"] + frame["1-NN"], ["selector"])
    means = mean_quality(frame.assign(selector=forms.labels(frame)), "selector")
    run.publish("label-free", means.sort_values("ACC", ascending=False).rename(columns=MEASURES))
    cells = mean_quality(frame, ["dataset", "selector"])
    cells = cells["ACC"].map("{:.1f}".format) + " / " + cells["1-NN"].map("{:.1f}".format)
    shown = ["MKAUFS", *forms.AUTOENCODERS, "MCFS", "random", "all features"]
    by_set = cells.unstack().reindex(index=frame["dataset"].unique(), columns=shown)
    run.publish("label-free-by-set", by_set.rename_axis("data set"))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    run = Run("label_free", options)
    for method, dataset in product(run.args.methods, run.args.datasets):
        for form, settings in forms.scalings(method).items():
            key = {"selector": method, "form": form, "dataset": dataset}
            run.once(key, measure, run, dataset, method, settings)
    publish(run)
