"""One of the two ranks of test_distributed.py. It writes the outcome of each case as JSON."""

import json
import sys
import warnings
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import scipy.sparse
import torch.distributed as dist
from helpers import drawing, planted
from torch.utils.data import DataLoader, SubsetRandomSampler

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.distributed import fit_sharded

X = planted(d=60)[0][:, drawing(1).permutation(60)]
X[:, 50], X[:, 0] = -X[:, 3], 0
FRAME = pd.DataFrame(X).add_prefix("f")
Y = np.where(np.arange(120) % 4, planted()[1], np.nan)
COSTS = (1 + drawing(2).random(60)).tolist()
EXACT = {"dtype": "float64", "random_state": 0}

# The selector, and the column at which rank 1 begins.
GOOD = {
    "default": (MKAUFS(8), 23),
    "one constant column on rank 0": (MKAUFS(3, **EXACT), 1),
    "random start": (MKAUFS(8, init="random", **EXACT), 41),
    "classic kernels": (MKAUFS(8, kernels=["linear", "gaussian", "laplacian"], **EXACT), 23),
    "normalized": (MKAUFS(8, alignment="normalized"), 23),
    "normalized, random start": (KAUFS(8, alignment="normalized", init="random", **EXACT), 41),
    "normalized, one constant column": (KAUFS(3, alignment="normalized", **EXACT), 1),
    "supervised": (MKAUFS(8, supervised=True, max_samples=90, **EXACT), 23),
    "costs": (MKAUFS(20, feature_costs=COSTS, budget=25, **EXACT), 23),
    "costs by name": (KAUFS(8, feature_costs=dict(zip(FRAME, COSTS, strict=True)), **EXACT), 41),
    "sampled rows": (KAUFS(8, max_samples=70, **EXACT), 23),
    "keep and exclude": (KAUFS(8, keep=["f55", 2], exclude=["f4", 30], **EXACT), 23),
    "all but the copy and the constant": (KAUFS(58, init="random", **EXACT), 23),
}
# The selector and data of rank 1, and a part of the message that both ranks must raise.
BAD = {
    "NaN": (KAUFS(3), np.where(X[5, 5] == X, np.nan, X), "NaN at row 5, column 5"),
    "fewer rows": (KAUFS(3), X[:50], "same rows"),
    "no columns": (KAUFS(3), X[:, :0], "0 feature"),
    "not a matrix": (KAUFS(3), "x", "2D array"),
    "another k": (KAUFS(4), X, "n_features_to_select is 3 on rank 0 but 4"),
    "bad device": (KAUFS(3, device="x"), X, "device='x'"),
    "groups": (KAUFS(3, feature_groups=range(60)), X, "does not support feature_groups"),
    "shuffled": (KAUFS(3), DataLoader(X, 9, sampler=SubsetRandomSampler(range(120))), "shuffles"),
    "unsupported": (KAUFS(3, alignment="unnormalized"), X, "does not support"),
}


def count_collectives(k):
    wide = planted(d=300, seed=dist.get_rank())[0]
    with ExitStack() as stack:
        spies = [
            stack.enter_context(mock.patch.object(dist, name, wraps=getattr(dist, name)))
            for name in ("all_reduce", "broadcast", "all_gather_object")
        ]
        fit_sharded(MKAUFS(k), wide)
    return sum(spy.call_count for spy in spies)


if __name__ == "__main__":
    dist.init_process_group("gloo", timeout=timedelta(seconds=60))
    rank, outcomes = dist.get_rank(), {}
    for name, (selector, data, _) in BAD.items():
        try:
            fit_sharded(*((selector, data) if rank else (KAUFS(3), X)))
        except ValueError as error:
            outcomes[name] = str(error)
    for name, (selector, cut) in GOOD.items():
        block = FRAME.iloc[:, cut:] if rank else FRAME.iloc[:, :cut]
        block = scipy.sparse.csr_array(block) if name == "default" else block
        fit = fit_sharded(selector, block, y=Y)
        parts = fit.selected_, fit.local_selected_, fit.W_, fit.H_.T, fit.kernel_weights_
        outcomes[name] = [part.tolist() for part in parts]
    try:
        fit_sharded(KAUFS(3, supervised=True), X, y=np.roll(Y, rank))
    except ValueError as error:
        outcomes["another y"] = str(error)
    dirty = pd.DataFrame(planted(gap=5)[0] + 10).add_prefix("f")
    dirty.iloc[5] *= 1000
    dirty.iloc[9, 4] = -9999
    with warnings.catch_warnings(record=True) as caught:
        fit = fit_sharded(MKAUFS(6), dirty.iloc[:, 2:] if rank else dirty.iloc[:, :2])
    outcomes["dirty"] = fit.selected_.tolist(), *(str(warning.message) for warning in caught)
    outcomes["collectives"] = [count_collectives(k) for k in (40, 64, 150)]
    Path(sys.argv[1], f"{rank}.json").write_text(json.dumps(outcomes))
    dist.destroy_process_group()
