"""What each part of the default contributes, before a network and on the classic sets."""

import warnings
from contextlib import ExitStack
from itertools import product
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from bench.shared import leads, tasks
from bench.shared.common import MEASURES, Row, Run, fitted_quality, parser
from torchkaufs import MKAUFS, datasets
from torchkaufs._core.status import ranked
from torchkaufs._projected import factors, search
from torchkaufs.kernels import Diffusion

NO_POOLS, ONE_STAGE = "... nor pools: the highest gains", "... nor stages: each column by itself"
NO_LINEAR_PART = "no linear part"
VARIANTS = {
    "default": {},
    NO_LINEAR_PART: {},
    "forward selection without memberships (`alpha=0`)": {"alpha": 0},
    "no updates, nor forward selection (`max_iter=0`)": {"max_iter": 0},
    NO_POOLS: {"max_iter": 0},
    ONE_STAGE: {"max_iter": 0},
    "random start": {"init": "random"},
    "`alpha=10`": {"alpha": 10},
    "`beta=0.1`": {"beta": 0.1},
    "`beta=10`": {"beta": 10},
    "Euclidean diffusion kernel alone": {"kernels": [Diffusion()]},
    "whitened diffusion kernel alone": {"kernels": [Diffusion("whitened")]},
    "learned diffusion kernel alone": {"kernels": [Diffusion("learned")]},
    "linear kernel alone": {"kernels": ["linear"]},
    '`alignment="normalized"`': {"alignment": "normalized"},
}


def highest_gains(residual: Any, gains: Any, status: Any, mix: Any, size: int) -> Any:
    return ranked(gains, status).topk(min(size, len(gains))).indices


def measure(run: Run, variant: str, dataset: str) -> Row:
    selector = MKAUFS(50, device=run.device, random_state=0, **VARIANTS[variant])
    with ExitStack() as stack:
        if variant in (NO_POOLS, ONE_STAGE):
            stack.enter_context(mock.patch.object(search, "pool_for", highest_gains))
        if variant == ONE_STAGE:
            stack.enter_context(mock.patch.object(search, "_STAGE_ENDS", (128,)))
        if variant == NO_LINEAR_PART:
            stack.enter_context(mock.patch.object(factors, "_LINEAR_SHARE", 0))
        row = fitted_quality(run, dataset, selector) if dataset in datasets.NAMES else {}
        for k in tasks.KS if dataset in tasks.WITH_AUTOENCODERS else ():
            selector.set_params(n_features_to_select=k)
            splits = (tasks.task(dataset, run.args.data, split) for split in tasks.SPLITS)
            scores = [task.accuracy(selector.fit(task.X[task.train]).selected_) for task in splits]
            row[f"network, k = {k}"] = np.mean(scores)
    return row


def changes(frame: pd.DataFrame) -> pd.DataFrame:
    """Each variant's mean difference from the default, ± its standard error over the sets."""
    headings = {f"network, k = {k}": f"network's accuracy at k = {k}" for k in tasks.KS} | MEASURES
    scores = frame.set_index(["variant", "dataset"]).reindex(columns=list(headings))
    cells = {
        variant: (scores.loc[variant] - scores.loc["default"]).apply(
            leads.summary, with_counts=False
        )
        for variant in VARIANTS
        if variant != "default"
    }
    table = pd.DataFrame(cells).T.rename(columns=headings)
    return table.rename_axis("change from the default ± standard error")


if __name__ == "__main__":
    run = Run(
        "ablation", parser(__doc__, list(dict.fromkeys(tasks.WITH_AUTOENCODERS + datasets.NAMES)))
    )
    warnings.simplefilter("ignore")  # the weakest penalty does not always converge
    for dataset, variant in product(run.args.datasets, VARIANTS):
        run.once({"variant": variant, "dataset": dataset}, measure, run, variant, dataset)
    run.publish("ablation", changes(run.frame()))
