"""What each part of the default contributes, and what sampling the rows costs."""

import warnings
from itertools import product

from common import Run, fitted_quality, mean_quality, parser

from torchkaufs import MKAUFS
from torchkaufs.kernels import Diffusion

VARIANTS = {
    "default": {},
    "greedy start, no updates": {"max_iter": 0},
    "random start, updates": {"init": "random"},
    "random start, no updates": {"init": "random", "max_iter": 0},
    "Euclidean diffusion kernel alone": {"kernels": [Diffusion()]},
    "whitened diffusion kernel alone": {"kernels": [Diffusion("whitened")]},
    "learned diffusion kernel alone": {"kernels": [Diffusion("learned")]},
    "the paper's 14 kernels": {"kernels": "paper"},
    "unnormalized, the paper's 14 kernels": {"alignment": "unnormalized"},
    "unnormalized, default kernels": {"alignment": "unnormalized", "kernels": "diffusion"},
}

if __name__ == "__main__":
    run = Run("ablation", parser(__doc__))
    warnings.simplefilter("ignore")  # the printed rules always end in a warning
    for variant, dataset in product(VARIANTS, run.args.datasets):
        selector = MKAUFS(50, random_state=0, **VARIANTS[variant])
        run.once({"variant": variant, "dataset": dataset}, fitted_quality, run, dataset, selector)
    for dataset, share, seed in product(["COIL20", "Isolet"], [1, 2, 4], range(3)):
        rows = len(run.load(dataset)[1]) // share
        selector = MKAUFS(100, max_samples=rows, random_state=seed)
        key = {"variant": "sampled", "dataset": dataset, "rows": rows, "seed": seed}
        run.once(key, fitted_quality, run, dataset, selector)

    frame = run.frame()
    sampled = frame[frame["variant"] == "sampled"]
    run.publish("ablation", mean_quality(frame, "variant").loc[list(VARIANTS)])
    sampled = sampled.sort_values(["dataset", "rows"], ascending=[True, False])
    label = sampled["dataset"] + ", " + sampled["rows"].map("{:,.0f} rows".format)
    run.publish("sampling", mean_quality(sampled.assign(fit=label), "fit"))
