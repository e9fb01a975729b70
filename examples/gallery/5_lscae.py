"""
Against LS-CAE
==============

LS-CAE is an autoencoder that learns which columns to keep. It depends on how its input is scaled,
so we try both scalings. Here it trains for 100 epochs, a third of its default. Greedy column subset
selection (CSS) is the strongest of the simple rivals.

`compare` fits each selector five times without labels, on other rows and with another seed. It then
scores the chosen columns on the rows that were held out. The error bars show one standard error.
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
