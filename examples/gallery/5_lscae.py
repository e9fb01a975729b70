"""
Against LS-CAE
==============

`compare` fits each selector without labels in five folds, with a new seed each time, and scores its
picks on the held-out rows. LS-CAE depends on how its input is scaled, so it is here in both
scalings. It trains for 100 epochs, a third of its default. Greedy column subset selection is the
strongest of the simple rivals. The bars show one standard error.
"""

from sklearn.datasets import load_digits

from torchkaufs import MKAUFS
from torchkaufs.baselines import LSCAE, GreedyCSS
from torchkaufs.evaluation import compare

X, y = (part[:400] for part in load_digits(return_X_y=True))
selectors = {
    "MKAUFS": MKAUFS(10),
    "LS-CAE, z-scores": LSCAE(10, epochs=100, scaling="standard"),
    "LS-CAE, 0 to 1": LSCAE(10, epochs=100, scaling="minmax"),
    "greedy CSS": GreedyCSS(10),
}
table = compare(selectors, X, y, n_runs=5, verbose=False)
print(table)

frame = table.to_frame()[::-1]
frame["score"].plot.barh(xerr=frame["error"], xlabel=table.metric, ylabel="").figure.tight_layout()
