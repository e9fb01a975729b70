"""The held-out accuracy of a network behind k selected columns, on the development sets."""

import warnings
from itertools import product

import numpy as np

from bench.shared import accuracy_tables, forms, tasks
from bench.shared.common import Row, Run, parser
from bench.shared.tasks import KS, LARGE_K, SPLITS

RANDOM_DRAWS = 3
AT_LARGE_K = ("MKAUFS", forms.GREEDY, "variance", "random")


def selections(run: Run, task: tasks.Task, name: str, form: str, k: int) -> list[np.ndarray]:
    first = RANDOM_DRAWS * task.seed
    seeds = range(first, first + RANDOM_DRAWS) if name == "random" else [task.seed]
    X = task.X[task.train]
    return [forms.select(name, form, X, k, seed, device=run.device) for seed in seeds]


def measure(run: Run, dataset: str, split: int, name: str, form: str, ks: list[int]) -> list[Row]:
    """One fit, for the largest k. It serves the others too."""
    task = tasks.task(dataset, run.args.data, split)
    draws = selections(run, task, name, form, max(ks))
    return [{"k": k, "accuracy": np.mean([task.accuracy(d[:k]) for d in draws])} for k in ks]


def fits(dataset: str, split: int, name: str) -> list[list[int]]:
    """The sizes that each fit serves."""
    if name in forms.AUTOENCODERS and (split or dataset not in tasks.WITH_AUTOENCODERS):
        return []  # they take minutes where the others take seconds
    ks = [*KS, LARGE_K] if name in AT_LARGE_K and dataset in tasks.WITH_AUTOENCODERS else list(KS)
    return [ks] if name in forms.NESTED else [[k] for k in ks]


if __name__ == "__main__":
    options = parser(__doc__, tasks.DEVELOPMENT)
    options.add_argument("--methods", nargs="+", choices=forms.FORMS, default=list(forms.FORMS))
    run = Run("accuracy", options)
    warnings.simplefilter("ignore")  # some sets have fewer than 200 columns that vary
    for dataset, split, name in product(run.args.datasets, SPLITS, run.args.methods):
        for form, ks in product(forms.FORMS[name], fits(dataset, split, name)):
            key = {"selector": name, "form": form, "dataset": dataset, "split": split, "k": max(ks)}
            run.once(key, measure, run, dataset, split, name, form, ks)
    accuracy_tables.publish(run)
