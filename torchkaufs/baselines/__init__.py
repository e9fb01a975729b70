"""The paper's comparison methods, greedy CSS and two controls, with the interface of `KAUFS`.

We did not have the equations of the original papers, so each rests on what is listed here. The
matrix methods shift signed data to be non-negative, which their rules need.

GreedyCSS
    The criterion of Farahat, Ghodsi and Kamel (2011), on centred columns in their own units.
LaplacianScore
    Its standard definition. The heat width is the root mean squared edge length.
KMFFS
    Derived from a third party's MFFS. W's columns are normalised at each step, or the objective
    oscillates.
SCFS
    The authors' code, but it starts from k-means in place of fuzzy c-means.
DRFSMFMR
    A third party's implementation. That has a column of W for each cluster, and ours has k; which
    the authors meant is unconfirmed.
VCSDFS
    The authors' code.
LSCAE
    The authors' package, `lscae`. Units are matched to features one to one, so it returns exactly
    k, and it also trains on fewer than 64 samples. Like the package, it squares the temperature and
    the squared distances, where the textbook forms do not: no other combination was better on all
    measures.
ConcreteAutoencoder
    The decoder and the schedule of that package. We did not run the code of Abid, Balin and Zou
    (2019).

Both autoencoders take z-scores by default, as `lscae` does, which is better for reconstruction.
`scaling="minmax"` follows the concrete autoencoder's authors, and is better before a network: it
keeps rare features from being loud.
"""

from ._autoencoders import LSCAE, ConcreteAutoencoder
from ._factorizations import DRFSMFMR, KMFFS, VCSDFS
from ._filters import LaplacianScore, RandomSelector, VarianceSelector
from ._greedy_css import GreedyCSS
from ._scfs import SCFS

__all__ = [
    "DRFSMFMR",
    "KMFFS",
    "LSCAE",
    "SCFS",
    "VCSDFS",
    "ConcreteAutoencoder",
    "GreedyCSS",
    "LaplacianScore",
    "RandomSelector",
    "VarianceSelector",
]
