"""The held-out error in rebuilding all z-scored features from 50 selected ones."""

from functools import partial
from itertools import product

import numpy as np
import torch

from bench.shared import forms
from bench.shared.common import Row, Run, parser
from bench.shared.network import reconstruction_error, split_rows
from torchkaufs import KAUFS, MKAUFS
from torchkaufs.baselines import RandomSelector

SELECTORS = {
    '`KAUFS(kernel="linear", beta=0.01)`': partial(KAUFS, kernel="linear", beta=0.01),
    '`KAUFS(kernel="linear")`': partial(KAUFS, kernel="linear"),
    "MKAUFS": MKAUFS,
    **forms.AUTOENCODERS,
    "random": RandomSelector,
}


def measure(run: Run, dataset: str, method: str, seed: int, settings: Row) -> Row:
    X, y = run.load(dataset)
    train, test = split = split_rows(len(y), y, seed)
    fit = SELECTORS[method](50, device=run.device, random_state=seed, **settings).fit(X[train])
    error = reconstruction_error(torch.tensor(X, device=run.device), fit.selected_, split, seed)
    row = {"reconstruction": error}
    if hasattr(fit, "reconstruct"):
        errors = (fit.reconstruct(fit.transform(X[test])) - X[test]) / fit.scale_
        row["ridge"] = np.mean((errors * (X[train].std(0) > 0)) ** 2)
    return row


if __name__ == "__main__":
    run = Run("reconstruction", parser(__doc__, ["COIL20", "Isolet", "Madelon", "WarpPIE"]))
    for seed, dataset, method in product(range(3), run.args.datasets, SELECTORS):
        for form, settings in forms.scalings(method).items():
            key = {"selector": method, "form": form, "dataset": dataset, "split": seed}
            run.once(key, measure, run, dataset, method, seed, settings)
    frame = run.frame()
    frame = forms.in_better_form(frame, -frame["reconstruction"], ["selector"])
    table = frame.pivot_table("reconstruction", "selector", "dataset").loc[list(SELECTORS)]
    table = table.rename(dict(zip(frame["selector"], forms.labels(frame), strict=True)))
    for method, errors in frame.pivot_table("ridge", "selector", "dataset").iterrows():
        table.loc[f"{method}, by `reconstruct`"] = errors
    run.publish("reconstruction", table.mean(axis=1).to_frame("error"), 3)
    run.publish("reconstruction-by-set", table, 3)
