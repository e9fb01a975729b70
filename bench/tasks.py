"""Eighteen data sets of the kinds that people train networks on, and the split that judges picks.

docs/data.md gives the origin of each, and the layout of its file.
"""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import torch

from torchkaufs.evaluation._network import network_accuracy, split_rows

TEN = (
    *("mnist5k", "indian_pines", "hgdp_genotypes", "metref_nmr", "pld_descriptors"),
    *("hmp_microbiome", "sc_baron_mouse1", "sc_pbmc_sorted", "BASEHOCK", "Isolet"),
)
EIGHTEEN = (
    *TEN,
    *("mfeat", "gas_drift", "dna_splice", "tuandromd", "cora_words", "forages_nir"),
    *("banking_minilm", "eog"),
)
MOST_ROWS = 4000
KS, LARGE_K, SPLITS = (10, 50), 200, range(3)


class Task(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    train: np.ndarray
    test: np.ndarray
    seed: int

    def accuracy(self, columns: np.ndarray) -> float:
        """Of a network behind these columns on the held-out rows, in percent."""
        X = torch.tensor(self.X[:, np.sort(columns)], dtype=torch.float64)
        return 100 * network_accuracy(X, self.y, (self.train, self.test), self.seed)


def load(name: str, folder: Path | None) -> tuple[np.ndarray, np.ndarray]:
    """X as it is stored, and class labels from 0."""
    if folder is None:
        raise SystemExit("This benchmark needs --data, a folder with the files of docs/data.md.")
    if (folder / f"{name}.npz").exists():
        with np.load(folder / f"{name}.npz") as file:
            X, y = file["X"], file["y"]
    else:
        file = scipy.io.loadmat(str(folder / f"{name}.mat"))
        X, y = file["X"], file["Y"].ravel()
    return X, np.unique(y, return_inverse=True)[1]


@lru_cache(3)
def task(name: str, folder: Path | None, seed: int) -> Task:
    """At most 4,000 random rows, gaps filled with medians, and a stratified quarter held out."""
    X, y = load(name, folder)
    rows = np.sort(np.random.default_rng(seed).permutation(len(y))[:MOST_ROWS])
    X, y = X[rows].astype(np.float32, order="C"), y[rows]
    gaps = np.isnan(X)
    if gaps.any():
        X = np.where(gaps, np.ma.median(np.ma.array(X, mask=gaps), 0).filled(0), X).astype(X.dtype)
    return Task(X, y, *split_rows(len(y), y, seed), seed)
