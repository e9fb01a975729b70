"""How long a report takes, beside the last release."""

import time
import warnings
from concurrent.futures import Executor
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from sklearn.datasets import load_breast_cancer, load_digits

from bench.shared import released
from bench.shared.common import Row, Run, parser, show

TABLES = (
    "breast cancer, 569 × 30",
    "digits, 1,797 × 64",
    "numbers, 5,000 × 100",
    "survival, 2,000 × 50",
)
K = 10
REPEATS = 2


def table(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name.startswith(("breast", "digits")):
        return (load_digits if name.startswith("digits") else load_breast_cancer)(return_X_y=True)
    rng = np.random.default_rng(0)
    n, d = (5000, 100) if name.startswith("numbers") else (2000, 50)
    factors = rng.normal(size=(n, 5))
    X = factors @ rng.normal(size=(5, d)) + rng.normal(size=(n, d))
    if name.startswith("numbers"):
        return X, factors[:, 0] + rng.normal(size=n)
    return X, np.rec.fromarrays([rng.random(n) < 0.6, rng.exponential(np.exp(-factors[:, 0]))])


def seconds(name: str, threads: int) -> Row:
    """The quickest of a few, after a small one that loads the libraries."""
    from torchkaufs import MKAUFS
    from torchkaufs.evaluation import report

    torch.set_num_threads(threads)
    warnings.simplefilter("ignore")
    X, y = table(name)
    times = []
    with TemporaryDirectory() as folder:
        report(MKAUFS(2), X[:50], Path(folder, "page.html"))
        for _ in range(REPEATS):
            started = time.perf_counter()
            report(MKAUFS(K), X, Path(folder, "page.html"), y)
            times.append(time.perf_counter() - started)
    return {"seconds": min(times)}


def measure(worker: Executor, name: str, threads: int) -> Row:
    return worker.submit(seconds, name, threads).result()


if __name__ == "__main__":
    run = Run("report_time", released.add_option(parser(__doc__, ())))
    with released.process(run.args.earlier) as earlier, released.process(None) as current:
        workers = {released.EARLIER: earlier, "this version": current}
        for name, (version, worker) in product(TABLES, workers.items()):
            run.once({"table": name, "version": version}, measure, worker, name, run.args.threads)
    times = run.frame().pivot_table("seconds", "table", "version", sort=False)
    times["ratio"] = times["this version"] / times[released.EARLIER]
    show("the seconds of a report", times, 2)
