"""Whether `functional.select` and `MKAUFS`, under equal kernel weights, give the same picks.

Every set in the data folder is taken whole. The function runs eagerly, and under `torch.vmap`.
There it keeps repeated rows as padding, as it does when it is compiled or on a GPU.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import torch

from bench.shared import tasks
from bench.shared.common import Row, Run, parser
from torchkaufs import MKAUFS, datasets
from torchkaufs.functional import select

K = 50
SETS = [*tasks.FURTHER, *tasks.DIRTY, *tasks.DEVELOPMENT, "mice_protein", "sc_mixology_5cl"]


def measure(run: Run, name: str, has_labels: bool) -> list[Row]:
    X, y = tasks.load(name, run.args.data) if name in SETS else run.load(name)
    X = torch.tensor(X.astype(np.float32))
    is_number = y.dtype.kind == "f"
    supervised = has_labels and ("numbers" if is_number else "classes")
    selector = MKAUFS(K, gamma=1e12, supervised=supervised, nan_policy="omit")
    with warnings.catch_warnings(record=True, action="always") as caught:
        expected = selector.fit(X, y).selected_
    warns = any("outliers" in str(warning.message) for warning in caught or [])

    target = y if is_number else np.equal.outer(y, np.unique(y)).astype(np.float32)
    choose = partial(select, k=K, y=torch.tensor(target) if has_labels else None)
    results = {"eager": choose(X).indices, "padded": torch.vmap(choose)(X[None]).indices[0]}
    return [
        {"form": form, "warns": warns, "shared": len(np.intersect1d(picks, expected))}
        for form, picks in results.items()
    ]


if __name__ == "__main__":
    run = Run("agreement", parser(__doc__, list(dict.fromkeys([*SETS, *datasets.NAMES]))))
    for has_labels in (False, True):
        for name in run.args.datasets:
            run.once({"dataset": name, "labels": has_labels}, measure, run, name, has_labels)
    frame = run.frame()
    quiet = frame[~frame["warns"]]
    cases = quiet["form"] + quiet["labels"].map({False: ", no labels", True: ", with labels"})
    shared = quiet.groupby(cases, sort=False)["shared"]
    table = {"sets": shared.size(), f"with all {K} in common": shared.agg(lambda x: (x == K).sum())}
    run.publish("agreement", pd.DataFrame(table | {"the fewest in common": shared.min()}))
