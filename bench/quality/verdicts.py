"""Whether the verdicts and the intervals of `choose_k` and `compare` hold, on simulated data."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import norm
from sklearn.model_selection import TimeSeriesSplit

from bench.shared.common import Row, Run, parser
from torchkaufs import MKAUFS, stability
from torchkaufs.baselines import RandomSelector
from torchkaufs.evaluation import choose_k, compare
from torchkaufs.evaluation._folds import Folds, Picks
from torchkaufs.evaluation._task import Setting, Task

K = 16
SHAPES = ((40, 2000), (200, 200), (5000, 20))
NOISES = ("classes", "numbers", "groups", "time", "random walks", "survival")
SIGNALS = {
    "80% accuracy, 200 × 50": ("classes", 200, 50),
    "80% accuracy, 60 × 300": ("classes", 60, 300),
    "10% cases, average precision, 300 × 50": ("rare", 300, 50),
    "R² of 0.5, 200 × 50": ("numbers", 200, 50),
    "30 groups, 240 × 50": ("groups", 240, 50),
    "survival, 200 × 50": ("survival", 200, 50),
}
SHIFT = norm.ppf(0.8)
"""With the classes at ± this in one column, the best balanced accuracy is 80%."""
NEW_ROWS = 2400
NEW_BATCHES = 2


def survival(risk: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    time = rng.exponential(np.exp(-risk))
    end = rng.exponential(1.5, len(risk))
    return np.rec.fromarrays([time < end, np.minimum(time, end)], names="event,time")


def noise(kind: str, n: int, d: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """X, a y that has nothing to do with it, and the arguments that say how to split."""
    X = rng.normal(size=(n, d))
    coins = rng.permutation(n) % 2
    if kind == "groups":  # each has its own level in every column, and one class
        groups = np.arange(n) % 20
        y = rng.permutation(20)[groups] % 2
        return X + rng.normal(size=(20, d))[groups], y, {"groups": groups}
    if kind == "time":
        return X, coins, {"cv": TimeSeriesSplit()}
    if kind == "random walks":
        return X.cumsum(0), rng.normal(size=n).cumsum(), {"cv": TimeSeriesSplit()}
    if kind == "survival":
        return X, survival(np.zeros(n), rng), {}
    return X, coins if kind == "classes" else rng.normal(size=n), {}


def signal(kind: str, n: int, d: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The same, where y depends on the first column or two."""
    X = rng.normal(size=(n, d))
    if kind == "numbers":
        return X, X[:, 0] + X[:, 1] + rng.normal(0, 2**0.5, n), {}
    if kind == "survival":
        return X, survival(0.6 * (X[:, 0] + X[:, 1]), rng), {}
    if kind == "rare":
        y = (rng.permutation(n) % 10 == 0).astype(int)
        X[:, 0] += 2 * y
        return X, y, {"scoring": "average_precision"}
    options = {}
    y = rng.permutation(n) % 2
    if kind == "groups":
        groups = np.arange(n) // 8
        X = (X + rng.normal(size=(n // 8, d))[groups]) / 2**0.5
        y = groups % 2
        options = {"groups": groups}
    X[:, 0] += SHIFT * (2 * y - 1)
    return X, y, options


def on_noise(kind: str, n: int, d: int, seed: int) -> Row:
    X, y, options = noise(kind, n, d, np.random.default_rng([seed, n]))
    choice = choose_k(MKAUFS(K, supervised=seed % 2 == 0), X, y, random_state=seed, **options)
    return {"above": choice.above_chance, "score": choice.score, "best": choice.scores.max()}


def on_signal(kind: str, n: int, d: int, seed: int) -> Row:
    """The next data's score is that of the judge, trained on all n rows behind their k picks."""
    rng = np.random.default_rng([seed, n, 1])
    X, y, options = signal(kind, n, d, rng)
    choice = choose_k(MKAUFS(K, supervised=True), X, y, random_state=seed, **options)
    picks = MKAUFS(choice.k, supervised=True).fit(X, y).selected_
    scores = []
    for _ in range(NEW_BATCHES):
        new_X, new_y, _ = signal(kind, NEW_ROWS, d, rng)
        setting = Setting(cv=[(range(n), range(n, n + NEW_ROWS))], scoring=options.get("scoring"))
        folds = Folds(Task.of(np.r_[X, new_X], np.concatenate([y, new_y]), setting, None, None))
        scores.append(folds.pooled_score(folds.predict([Picks.all_of(picks)])[0]))
    low, high = choice.interval
    return {
        "above": choice.above_chance,
        "score": choice.score,
        "next": np.mean(scores),
        "holds": low <= np.mean(scores) <= high,
        "width": high - low,
    }


def between_equals(seed: int) -> Row:
    """Two selectors that differ only in their seeds, where a third of the columns tell y."""
    rng = np.random.default_rng([seed, 2])
    y = np.arange(300) % 2
    X = rng.normal(size=(300, 30)) + np.outer(y, np.arange(30) < 10)
    selectors = [RandomSelector(4, random_state=2 * seed + j) for j in range(2)]
    table = compare(selectors, X, y, controls=False, n_runs=1, random_state=seed, verbose=False)
    return {"above": table.rows[1]["outcome"] != "tie"}


def stable_on_noise(seed: int) -> Row:
    X, y, _ = noise("classes", 200, 200, np.random.default_rng([seed, 3]))
    shares = stability(MKAUFS(10, supervised=True), X, y, random_state=seed)
    return {"score": (shares >= 0.8).sum()}


def out_of(flags: pd.Series) -> str:
    return f"{flags.astype(bool).sum()} of {len(flags)}"


def publish(run: Run) -> None:
    frame = run.frame()
    noisy = frame[frame["part"] == "noise"]
    table = noisy.groupby(["case", "shape"])["above"].agg(out_of).unstack()
    table = table.loc[list(NOISES), [f"{n:,} × {d:,}" for n, d in SHAPES]]
    run.publish("verdicts-on-noise", table.rename_axis("y and folds"))

    by_case = frame[frame["part"] == "signal"].groupby("case", sort=False)
    table = pd.DataFrame(
        {
            "called above chance": by_case["above"].agg(out_of),
            "mean `score`, %": 100 * by_case["score"].mean(),
            "on the next data, %": 100 * by_case["next"].mean(),
            "the interval holds that": by_case["holds"].agg(out_of),
            "its width, points": 100 * by_case["width"].mean(),
        }
    )
    run.publish("verdicts-on-signal", table.loc[list(SIGNALS)].rename_axis("the truth"))

    n_stable = frame.loc[frame["part"] == "stability", "score"]
    others = {
        "`compare` calls a win or a loss between two seeds of one selector": out_of(
            frame.loc[frame["part"] == "equals", "above"]
        ),
        "`stability` gives a column of noise 0.8 or more": out_of(n_stable > 0),
    }
    run.publish("verdicts-of-others", pd.Series(others).to_frame("seeds"))


if __name__ == "__main__":
    options = parser(__doc__, ())
    options.add_argument("--seeds", type=int, default=20, help="half as many for the longest shape")
    run = Run("verdicts", options)
    warnings.simplefilter("ignore")
    for seed in range(run.args.seeds):
        for kind, (n, d) in product(NOISES, SHAPES):
            key = {"part": "noise", "case": kind, "shape": f"{n:,} × {d:,}", "seed": seed}
            if n < 1000 or seed < run.args.seeds / 2:
                run.once(key, on_noise, kind, n, d, seed)
        for name, case in SIGNALS.items():
            run.once({"part": "signal", "case": name, "seed": seed}, on_signal, *case, seed)
        run.once({"part": "equals", "seed": seed}, between_equals, seed)
        run.once({"part": "stability", "seed": seed}, stable_on_noise, seed)
    publish(run)
