"""The time of MKAUFS, beside the whole training of our two autoencoders. Nothing is extrapolated.

Each selects 50 columns from the training rows of the first split. Run it on an idle machine.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from bench.shared import forms, tasks
from bench.shared.common import Row, Run, parser
from bench.shared.timing import seconds

SETS = ("mnist5k", "indian_pines", "Isolet")
"""By fit_times.csv, the autoencoders need about three minutes in all for these."""
OURS = "MKAUFS"
FORMS = {OURS: forms.RAW, "LS-CAE": forms.MIN_MAX, "concrete autoencoder": forms.MIN_MAX}
"""Each selector's more accurate form in accuracy.csv."""
K = 50
EPOCHS = 300
OUR_REPEATS = 5
"""Our fit is so short that one timing would be noisy."""


def fit(run: Run, name: str, X: np.ndarray, k: int, epochs: int) -> None:
    settings = {} if name == OURS else {"epochs": epochs}
    forms.select(name, FORMS[name], X, k, 0, device=run.device, **settings)


def measure(run: Run, dataset: str, name: str) -> Row:
    task = tasks.task(dataset, run.args.data, 0)
    X = task.X[task.train]
    fit(run, name, X[:64, :], k=5, epochs=1)  # pay for imports first
    repeats = OUR_REPEATS if name == OURS else 1
    time = seconds(run.device, partial(fit, run, name, X, K, EPOCHS), repeats)
    return {"rows": X.shape[0], "columns": X.shape[1], "seconds": time}


def table(frame: pd.DataFrame) -> pd.DataFrame:
    times = frame.pivot_table("seconds", "dataset", "selector", sort=False)
    sizes = frame.groupby("dataset")[["rows", "columns"]].first().map("{:,}".format)
    cells = pd.DataFrame(index=times.index.rename("data set"))
    cells["training rows × columns"] = sizes["rows"] + " × " + sizes["columns"]
    cells[f"{OURS}, seconds"] = times[OURS].map("{:.2f}".format)
    for name in times.columns.drop(OURS):
        cells[f"{name}, seconds"] = times[name]
        cells[f"{name}, multiple of our time"] = (times[name] / times[OURS]).map("{:,.0f}×".format)
    return cells


def main() -> None:
    run = Run("whole_training", parser(__doc__, SETS))
    warnings.simplefilter("ignore")
    for dataset, name in product(run.args.datasets, FORMS):
        run.once({"dataset": dataset, "selector": name}, measure, run, dataset, name)
    run.publish("whole-training", table(run.frame()))


if __name__ == "__main__":
    main()
