"""The paper's comparison methods and two controls, with the interface of `KAUFS`."""

from ._autoencoders import LSCAE, ConcreteAutoencoder
from ._factorizations import DRFSMFMR, KMFFS, VCSDFS
from ._filters import LaplacianScore, RandomSelector, VarianceSelector
from ._scfs import SCFS

__all__ = [
    "DRFSMFMR",
    "KMFFS",
    "LSCAE",
    "SCFS",
    "VCSDFS",
    "ConcreteAutoencoder",
    "LaplacianScore",
    "RandomSelector",
    "VarianceSelector",
]
