"""MKAUFS or an autoencoder in front of a network? The digits, with 64 columns of added noise."""

import numpy as np
from sklearn.datasets import load_digits

from torchkaufs import MKAUFS
from torchkaufs.baselines import LSCAE
from torchkaufs.evaluation import compare

X, y = (part[:400] for part in load_digits(return_X_y=True))
X = np.hstack([X, np.random.default_rng(0).uniform(0, 16, X.shape)])

print(compare({"MKAUFS": MKAUFS(16), "LS-CAE": LSCAE(16)}, X, y, network=True))
