"""MKAUFS or an autoencoder in front of a network? The digits, with 64 columns of added noise.

LS-CAE depends on how its input is scaled, so it is here in both scalings. Greedy column subset
selection is the strongest of the simple rivals. Each is fitted in five folds, with new seeds.
"""

import numpy as np
from sklearn.datasets import load_digits

from torchkaufs import MKAUFS
from torchkaufs.baselines import LSCAE, GreedyCSS
from torchkaufs.evaluation import compare

X, y = (part[:400] for part in load_digits(return_X_y=True))
X = np.hstack([X, np.random.default_rng(0).uniform(0, 16, X.shape)])

selectors = {
    "MKAUFS": MKAUFS(16),
    "LS-CAE, z-scores": LSCAE(16, scaling="standard"),
    "LS-CAE, 0 to 1": LSCAE(16, scaling="minmax"),
    "greedy CSS": GreedyCSS(16),
}
print(compare(selectors, X, y, network=True))
