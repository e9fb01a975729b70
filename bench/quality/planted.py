"""Planted features among noise: how often the selection is exactly those."""

import numpy as np
import pandas as pd
from sklearn.datasets import make_blobs, make_moons

from bench.shared.common import Row, Run, fitted_quality, parser
from torchkaufs import KAUFS, MKAUFS


def among_uniform(planted: np.ndarray, n_noise: int, seed: int) -> np.ndarray:
    return np.hstack([planted, np.random.default_rng(seed).random((len(planted), n_noise))])


def moons(n_noise: int, seed: int) -> np.ndarray:
    return among_uniform(make_moons(600, noise=0.1, random_state=seed)[0], n_noise, seed)


def blobs(n_noise: int, seed: int) -> np.ndarray:
    return among_uniform(make_blobs(600, 5, centers=4, random_state=seed)[0], n_noise, seed)


def markers(gap: int, seed: int) -> np.ndarray:
    X = np.random.default_rng(seed).normal(size=(60, 100))
    X[:, :6] += gap * (np.arange(60)[:, None] % 3 == np.arange(6) % 3)
    return X


CASES = {
    "two moons, 20 noise columns": (moons, 20, 2),
    "two moons, 3 noise columns": (moons, 3, 2),
    "five blob columns, 200 noise columns": (blobs, 200, 5),
    "six markers of 5σ in 60 × 100": (markers, 5, 6),
    "six markers of 4σ in 60 × 100": (markers, 4, 6),
}
DRAWS = 20


def found(run: Run, cls: type, case: str) -> Row:
    make, size, k = CASES[case]
    fits = (cls(k, device=run.device).fit(make(size, seed)) for seed in range(DRAWS))
    return {"result": f"{sum(fit.selected_.max() < k for fit in fits)} of {DRAWS}"}


def madelon(run: Run, cls: type) -> Row:
    return {"result": f"1-NN {fitted_quality(run, 'Madelon', cls(20))['1-NN']:.1f}"}


if __name__ == "__main__":
    run = Run("planted", parser(__doc__, []))
    for cls in (MKAUFS, KAUFS):
        for case in CASES:
            run.once({"selector": cls.__name__, "case": case}, found, run, cls, case)
        run.once({"selector": cls.__name__, "case": "Madelon, k = 20"}, madelon, run, cls)
    columns = run.frame().set_index("case").groupby("selector", sort=False)["result"]
    run.publish("planted", pd.DataFrame(dict(list(columns))))
