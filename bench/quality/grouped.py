"""How near cross-validation comes to a network's score on groups that were held out."""

import warnings
from itertools import product

from bench.shared import tasks
from bench.shared.common import Row, Run, parser
from torchkaufs import MKAUFS
from torchkaufs.evaluation import choose_k

K, SETS = 16, ("mice_protein", "lifting", "cell_morphology")


def measure(run: Run, dataset: str, split: int) -> Row:
    task = tasks.task(dataset, run.args.data, split)
    X, y, groups = (part[task.train] for part in (task.given, task.y, task.groups))
    selector = MKAUFS(K, supervised=True, nan_policy="omit", device=run.device, random_state=split)
    return {
        "shuffled folds": 100 * choose_k(selector, X, y).scores[-1],
        "with `groups`": 100 * choose_k(selector, X, y, groups=groups).scores[-1],
        "a network, on new groups": task.accuracy(selector.fit(X, y).selected_),
    }


if __name__ == "__main__":
    run = Run("grouped", parser(__doc__, SETS))
    warnings.simplefilter("ignore")  # shuffled folds are warned of
    for dataset, split in product(run.args.datasets, tasks.SPLITS):
        run.once({"data set": dataset, "split": split}, measure, run, dataset, split)
    run.publish("grouped", run.frame().drop(columns="split").groupby("data set", sort=False).mean())
