"""
A panel under a budget
======================

Each tumour in this table has 30 measurements. Suppose that those named "mean" cost 1, and that the
others cost 4. The plot shows which set of measurements, or panel, each budget buys.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

from torchkaufs import MKAUFS

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
costs = {name: 1 if name.startswith("mean") else 4 for name in X}
for budget in (2, 4, 8, 16, 24):
    panel = MKAUFS(1.0, supervised=True, feature_costs=costs, budget=budget).fit(X, y)
    names = list(panel.get_feature_names_out())
    plt.scatter([budget] * len(names), names, color="C0")
plt.xlabel("budget")
plt.tight_layout()
