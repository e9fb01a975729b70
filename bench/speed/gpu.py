"""A short comparison of a GPU with this machine's CPU, as a table to paste into a report.

It makes its own data, in which the first 20 columns mark four clusters.
"""

import argparse
import platform
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch

from bench.shared.common import Row, markdown
from bench.shared.timing import seconds
from bench.speed.scale import dense, planted, sparse
from torchkaufs import MKAUFS
from torchkaufs.functional import select

CASES = {
    "165 × 4,096": (dense, 165, 4096, 50),
    "3,000 × 784": (dense, 3000, 784, 50),
    "3,000 × 16,000": (dense, 3000, 16_000, 50),
    "3,000 × 16,000, k = 1,000": (dense, 3000, 16_000, 1000),
    "3,000 × 16,000, CSR": (sparse, 3000, 16_000, 50),
}


def function_times(X: Any, k: int, device: torch.device) -> Row:
    """Of `functional.select`. Only a GPU compiles it, and only for a small k."""
    if not isinstance(X, np.ndarray):
        return {}
    tensor, forms = torch.tensor(X, device=device), {"function, s": select}
    if device.type == "cuda" and k <= 50:
        compiled = partial(torch.compile, select, fullgraph=True, dynamic=False)
        forms["compiled, s"] = compiled()
        forms["fused, s"] = partial(compiled(), fuse=True)
        forms["fused, reduce-overhead, s"] = partial(compiled(mode="reduce-overhead"), fuse=True)
    for form in forms.values():
        for _ in range(2):  # the second call records any CUDA graph
            form(tensor, k)
    return {name: seconds(device, partial(form, tensor, k), 3) for name, form in forms.items()}


def measure(X: Any, k: int, device: torch.device) -> Row:
    on_cpu, on_device = MKAUFS(k), MKAUFS(k, device=device)
    on_device.fit(X)  # the first call of each operation loads its code
    is_cuda = device.type == "cuda"
    if is_cuda:
        torch.cuda.reset_peak_memory_stats(device)
    row = {
        "CPU, s": seconds(torch.device("cpu"), partial(on_cpu.fit, X)),
        "device, s": seconds(device, partial(on_device.fit, X), 3),
        "device GB": torch.cuda.max_memory_allocated(device) / 1e9 if is_cuda else None,
        "picks shared": f"{len(set(on_cpu.selected_) & set(on_device.selected_))} of {k}",
        "planted found": f"{(on_device.selected_ < planted(X.shape[1])).sum()} of 20",
    }
    return row | function_times(X, k, device)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--device", default="cuda", type=torch.device)
    options.add_argument("--cases", type=int, default=len(CASES), help="run only the first few")
    args = options.parse_args()
    if args.device.type == "cuda" and not torch.cuda.is_available():
        raise SystemExit(f"torch {torch.__version__} finds no CUDA GPU on this machine.")
    name = torch.cuda.get_device_name(args.device) if args.device.type == "cuda" else args.device
    print(f"{name}; {torch.get_num_threads()} CPU threads on {platform.machine()}; ", end="")
    print(f"torch {torch.__version__}. Device times include the upload.\n")
    rows = {
        case: measure(make(n, d), k, args.device)
        for case, (make, n, d, k) in list(CASES.items())[: args.cases]
    }
    print(markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("MKAUFS"), 2))
