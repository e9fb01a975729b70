"""Missing values and confounders, on real data sets that have them."""

from itertools import product

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bench.shared import tasks
from bench.shared.common import Row, Run, parser
from torchkaufs import MKAUFS
from torchkaufs.baselines import RandomSelector, VarianceSelector

WITH_GAPS, CELLS = ["hgdp_genotypes", "pld_descriptors"], "sc_mixology_5cl"
SELECTORS = {
    "MKAUFS": MKAUFS(50),
    "MKAUFS, `confounders=batch`": MKAUFS(50),
    "variance": VarianceSelector(50),
    "random": RandomSelector(50, random_state=0),
}


def gaps(run: Run, dataset: str, split: int) -> Row:
    """Both networks see filled values, so that only the selection differs."""
    task = tasks.task(dataset, run.args.data, split)
    stored = tasks.load(dataset, run.args.data)[0]  # few enough rows that the task has them all
    selector = MKAUFS(50, nan_policy="omit", device=run.device)
    return {
        '`nan_policy="omit"`': task.accuracy(selector.fit(stored[task.train]).selected_),
        "filled with medians": task.accuracy(selector.fit(task.X[task.train]).selected_),
    }


def hits(X: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Whether a linear classifier gets each row right when it is held out."""
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return cross_val_predict(model, X, labels, cv=folds) == labels


def batches(run: Run, method: str) -> Row:
    X, line = tasks.load(CELLS, run.args.data)
    with np.load(run.args.data / f"{CELLS}.npz") as file:
        batch = file["batch"]
    given = {"confounders": batch} if "confounders" in method else {}
    selector = SELECTORS[method].set_params(device=run.device).fit(X, **given)
    Y = np.log1p(selector.transform(X))
    within = [hits(Y[line == one], batch[line == one]) for one in np.unique(line)]
    return {
        "batch, within a cell line": 100 * np.concatenate(within).mean(),
        "cell line": 100 * hits(Y, line).mean(),
    }


if __name__ == "__main__":
    run = Run("capabilities", parser(__doc__, []))
    for dataset, split in product(WITH_GAPS, range(10)):
        run.once({"data set": dataset, "split": split}, gaps, run, dataset, split)
    for method in SELECTORS:
        run.once({"selector": method}, batches, run, method)
    frame = run.frame().drop(columns="split")
    for name, key in [("gaps", "data set"), ("batches", "selector")]:
        means = frame.groupby(key, sort=False).mean(numeric_only=True)
        run.publish(name, means.dropna(axis=1))
