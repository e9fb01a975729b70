"""The quality targets: the default selectors against random columns, two moons, and Madelon."""

from itertools import product

import numpy as np
import pandas as pd
from common import Row, Run, fitted_quality, mean_quality, parser
from sklearn.datasets import make_moons

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.baselines import RandomSelector

SEEDS = {MKAUFS: 3, KAUFS: 3, RandomSelector: 10}


def moons_found(run: Run, n_noise: int) -> Row:
    found = 0
    for seed in range(10):
        moons = make_moons(600, noise=0.1, random_state=seed)[0]
        X = np.hstack([moons, np.random.default_rng(seed).uniform(size=(600, n_noise))])
        found += set(MKAUFS(2, device=run.device).fit(X).selected_) == {0, 1}
    return {"found": found}


if __name__ == "__main__":
    run = Run("quality", parser(__doc__))
    for (cls, seeds), dataset in product(SEEDS.items(), run.args.datasets):
        for seed in range(seeds):
            key = {"selector": cls.__name__, "dataset": dataset, "k": 50, "seed": seed}
            run.once(key, fitted_quality, run, dataset, cls(50, random_state=seed))
    run.once({"dataset": "Madelon", "k": 20}, fitted_quality, run, "Madelon", MKAUFS(20))
    for n_noise in (10, 20):
        run.once({"dataset": f"moons+{n_noise}", "k": 2}, moons_found, run, n_noise)

    frame = run.frame()
    means = mean_quality(frame[frame["k"] == 50], "selector")
    gains = (means - means.loc["RandomSelector"]).map("{:+.1f}".format).add_suffix(" less random")
    run.publish("quality", means.join(gains.drop("RandomSelector")))
    planted = {
        f"two moons and {row.dataset[6:]} noise features, k = 2": f"both in {row.found:.0f} of 10"
        for row in frame[frame["k"] == 2].itertuples()
    }
    planted["Madelon, k = 20"] = f"1-NN {frame.loc[frame['k'] == 20, '1-NN'].item():.1f}"
    run.publish("planted", pd.Series(planted, name="MKAUFS").rename_axis("case").to_frame())
