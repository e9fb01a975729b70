"""Do more than 4,096 rows help? A cluster of 0.2% of the rows, planted among four large ones."""

from itertools import product

import numpy as np

from bench.shared.common import Row, Run, parser
from bench.shared.timing import seconds
from bench.speed.scale import dense, planted
from torchkaufs import MKAUFS

N, D, RARE_MARKERS = 100_000, 784, 10


def measure(run: Run, limit: int, seed: int) -> Row:
    X, first = dense(N, D, seed), planted(D)
    rare = np.random.default_rng(seed).choice(N, N // 500, replace=False)
    X[rare, first : first + RARE_MARKERS] += 6
    fit = MKAUFS(50, max_samples=limit, device=run.device, random_state=seed)
    time = seconds(run.device, lambda: fit.fit(X))
    common, found = (fit.selected_ < first).sum(), (fit.selected_ < first + RARE_MARKERS).sum()
    return {"seconds": time, "common markers, of 20": common, "rare markers, of 10": found - common}


if __name__ == "__main__":
    run = Run("rows", parser(__doc__, []), flush_denormal=False)
    MKAUFS(2, device=run.device).fit(dense(40, 30))  # pay for imports first
    for limit, seed in product([2048, 4096, 8192, 16_384, 32_768], range(3)):
        run.once({"max_samples": limit, "seed": seed}, measure, run, limit, seed)
    run.publish("rows", run.frame().drop(columns="seed").groupby("max_samples").mean())
