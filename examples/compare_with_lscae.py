"""Compare MKAUFS with an autoencoder, on images of digits with 64 added columns of noise.

LS-CAE is an autoencoder that learns which columns to keep. It depends on how its input is scaled,
so we try both scalings. Greedy column subset selection (CSS) is the strongest of the simple rivals.
Each selector is fitted five times, on other rows and with another seed, and never sees the labels.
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
