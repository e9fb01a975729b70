"""
A table with labels and groups
==============================

Here each patient is measured five times. If the rows are held out at random, the model is tested on
patients that it has already seen, and its score is too high. Passing `groups` holds out whole
patients instead. The plot shows both scores for each number k of selected columns.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

from torchkaufs import MKAUFS
from torchkaufs.evaluation import choose_k

X, y = load_diabetes(return_X_y=True)
patients = np.arange(150).repeat(5)
X, y = X[patients] + np.random.default_rng(0).normal(0, 0.002, (750, 10)), y[patients]

for label, groups in [("shuffled rows", None), ("new patients", patients)]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        choice = choose_k(MKAUFS(10, supervised="numbers"), X, y, groups=groups)
    print(f"{label}: k = {choice.k}.", *(warning.message for warning in caught))
    plt.errorbar(choice.ks, choice.scores, choice.errors, label=label)
plt.gca().set(xlabel="k", ylabel=choice.metric)
plt.legend()
