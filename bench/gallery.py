"""The picture of the README, and one of each plot."""

import matplotlib.pyplot as plt
import pandas as pd
from common import Run, parser

from torchkaufs import MKAUFS, evaluation

if __name__ == "__main__":
    run = Run("label_free", parser(__doc__, []))
    means = run.frame().groupby(["selector", "k"], as_index=False)[["ACC", "1-NN"]].mean()
    means = pd.concat(
        [
            means[means["selector"] == name]
            for name in ["MKAUFS", "LS-CAE", "MCFS", "random", "all features"]
        ]
    )
    table = evaluation.Comparison(
        [
            {"selector": name, "k": k, "acc": acc / 100, "nn": nn / 100}
            for name, k, acc, nn in means.values
        ]
    )
    X, _ = run.load("Yale64")
    fit = MKAUFS(50).fit(X)

    figure, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
    evaluation.plot_metric(table, "acc", axes[0]).set_title("Clustering, mean of 13 sets")
    evaluation.plot_metric(table, "nn", axes[1]).set_title("Nearest neighbour, mean of 13 sets")
    axes[0].get_legend().remove()
    face = X.mean(0).reshape(64, 64, order="F")
    evaluation.plot_pixels(fit, face, order="F", ax=axes[2]).set_title(
        "50 pixels of the Yale faces"
    )
    run.save_figure("headline", figure)

    figure, axes = plt.subplots(1, 2, figsize=(11, 3), layout="constrained")
    evaluation.plot_convergence(fit, axes[0])
    evaluation.plot_kernel_weights(fit, axes[1])
    run.save_figure("fit", figure)
