"""The pictures of the docs: which pixels are picked, and the views of one fit."""

import matplotlib.pyplot as plt

from bench.shared import tasks
from bench.shared.common import Run, parser
from torchkaufs import MKAUFS, evaluation
from torchkaufs.baselines import RandomSelector, VarianceSelector

SELECTORS = {
    "MKAUFS": MKAUFS(50),
    "highest variance": VarianceSelector(50),
    "random": RandomSelector(50, random_state=0),
}

if __name__ == "__main__":
    run = Run("gallery", parser(__doc__, []))
    task = tasks.task("mnist5k", run.args.data, 0)
    X = task.X[task.train]

    figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    for ax, (name, selector) in zip(axes, SELECTORS.items(), strict=True):
        evaluation.plot_pixels(selector.fit(X), X.mean(0).reshape(28, 28), ax=ax).set_title(name)
    run.save_figure("mnist", figure)

    figure, axes = plt.subplots(1, 2, figsize=(11, 3), layout="constrained")
    evaluation.plot_convergence(SELECTORS["MKAUFS"], axes[0])
    evaluation.plot_kernel_weights(SELECTORS["MKAUFS"], axes[1])
    run.save_figure("fit", figure)
