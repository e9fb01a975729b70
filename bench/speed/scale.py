"""Time and peak memory on large planted data, each case in a fresh process. Linux only.

Some columns mark four clusters, and the rest is noise. Run it on an idle machine.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from argparse import SUPPRESS
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import torch
import torch.distributed as dist
from torch.utils.data import DataLoader, IterableDataset

from bench.shared.common import Row, Run, parser
from torchkaufs import KAUFS, MKAUFS
from torchkaufs.distributed import fit_sharded

CASES = {
    "base": ("array", 5_000, 2_000),
    "ten times the rows": ("array", 50_000, 2_000),
    "ten times the columns": ("array", 5_000, 20_000),
    "tall": ("array", 200_000, 784),
    "wide": ("array", 500, 200_000),
    "sparse, 3% full": ("sparse", 50_000, 30_000),
    "tall memory map": ("map", 200_000, 784),
    "wide memory map": ("map", 500, 200_000),
    "DataLoader": ("loader", 200_000, 784),
    "all rows": ("unsampled", 100_000, 784),
    "unnormalized KAUFS": ("printed", 100, 50_000),
    "wide, each of 2 ranks": ("sharded", 500, 200_000),
}


def planted(d: int) -> int:
    """With few rows and this many noise columns, twenty would leave no trace in any distance."""
    return 20 if d < 50_000 else 400


def marks(n: int, d: int) -> np.ndarray:
    return np.arange(n)[:, None] % 4 == np.arange(planted(d)) % 4


def dense(n: int, d: int, seed: int = 0) -> np.ndarray:
    X = np.random.default_rng(seed).standard_normal((n, d), dtype=np.float32)
    X[:, : planted(d)] += 4 * marks(n, d)
    return X


def sparse(n: int, d: int) -> Any:
    rng = np.random.default_rng(0)
    blocks = []
    for _ in range(n // 1000):
        block = (rng.random((1000, d), dtype=np.float32) < 0.03).astype(np.float32)
        block[:, : planted(d)] += 4 * marks(1000, d)
        blocks.append(scipy.sparse.csr_array(block))
    return scipy.sparse.vstack(blocks, format="csr")


class Stream(IterableDataset):
    def __init__(self, n: int, d: int) -> None:
        self.n, self.d = n, d

    def __iter__(self) -> Iterator[np.ndarray]:
        return (dense(1000, self.d, seed) for seed in range(self.n // 1000))


def make(kind: str, n: int, d: int, folder: str) -> Any:
    if kind == "map":
        np.save(Path(folder, "X.npy"), dense(n, d))
        return np.load(Path(folder, "X.npy"), mmap_mode="r")
    if kind == "loader":
        return DataLoader(Stream(n, d), batch_size=None)
    if kind == "sharded":
        return np.array_split(dense(n, d), dist.get_world_size(), axis=1)[dist.get_rank()].copy()
    return sparse(n, d) if kind == "sparse" else dense(n, d)


def resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def work(case: str, device: torch.device) -> None:
    """Fit once, and print what that added to the peak memory of this process."""
    kind, n, d = CASES[case]
    if kind == "sharded":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
        dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
        if device.type == "cuda":
            torch.cuda.set_device(dist.get_rank())
    MKAUFS(2, device=device).fit(dense(40, 30))  # pay for imports first
    selector = MKAUFS(100, device=device, random_state=0)
    if kind == "unsampled":
        selector.set_params(max_samples=None)
    if kind == "printed":
        selector = KAUFS(100, alignment="unnormalized", max_iter=1, device=device, random_state=0)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        X = make(kind, n, d, folder)
        Path("/proc/self/clear_refs").write_text("5")  # forget this process's peak so far
        before, started = resident("VmRSS"), time.perf_counter()
        fit = fit_sharded(selector, X) if kind == "sharded" else selector.fit(X)
        row = {"seconds": time.perf_counter() - started, "GB": (resident("VmHWM") - before) / 1e9}
    if device.type == "cuda":
        row["device GB"] = torch.cuda.max_memory_allocated(device) / 1e9
    row |= {"planted": planted(d), "found": int((fit.selected_ < planted(d)).sum())}
    print(json.dumps(row) + "\n", end="")  # in one write, since ranks share the output
    if kind == "sharded":
        dist.destroy_process_group()


def measure(run: Run, case: str) -> Row:
    launcher, threads = [], run.args.threads
    if CASES[case][0] == "sharded":
        launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
        threads = max(1, threads // 2)
    script = ["-m", "bench.speed.scale"]
    script += [f"--case={case}", f"--device={run.device}", f"--threads={threads}"]
    runs = 1 if CASES[case][0] in ("unsampled", "printed") else 3  # those take minutes
    rows = [largest_rank([sys.executable, *launcher, *script]) for _ in range(runs)]
    return {name: statistics.median(row[name] for row in rows) for name in rows[0]}


def largest_rank(command: list[str]) -> Row:
    output = subprocess.check_output(command, text=True)
    rows = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    return max(rows, key=lambda row: row["GB"])


if __name__ == "__main__":
    options = parser(__doc__, [])
    options.add_argument("--case", help=SUPPRESS)
    run = Run("scale", options, flush_denormal=False)
    if run.args.case:
        work(run.args.case, run.device)
        sys.exit()
    for case, (kind, n, d) in CASES.items():
        if kind != "sharded" or run.device.type == "cpu" or torch.cuda.device_count() > 1:
            run.once({"case": case, "shape": f"{n:,} × {d:,}"}, measure, run, case)
    table = run.frame().set_index("case").reindex(CASES).dropna(how="all")
    table["GB"] = table["GB"].map("{:.2f}".format)
    table["found"] = table["found"].astype(str) + "/" + table.pop("planted").astype(str)
    run.publish("scale", table.rename(columns={"GB": "GB beyond the data"}))
