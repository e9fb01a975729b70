"""Data sets of the kinds that people train networks on, and the split that judges picks.

docs/data.md gives the origin of each, and the layout of its file.
"""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import torch
from sklearn.metrics import r2_score, recall_score
from sklearn.model_selection import GroupShuffleSplit

from bench.shared.network import network_estimate, split_rows

WITH_AUTOENCODERS = (
    *("mnist5k", "indian_pines", "hgdp_genotypes", "metref_nmr", "pld_descriptors"),
    *("hmp_microbiome", "sc_baron_mouse1", "sc_pbmc_sorted", "BASEHOCK", "Isolet"),
)
DEVELOPMENT = (
    *WITH_AUTOENCODERS,
    *("mfeat", "gas_drift", "dna_splice", "tuandromd", "cora_words", "forages_nir"),
    *("banking_minilm", "eog"),
)
FURTHER = (
    *("usps", "cifar10", "fsdd_logmel", "fruit_spectra", "salinas_a", "hapmap3_snps"),
    *("sc_mouse_bladder", "sc_worm_neuron", "musk2", "uwave", "leaves100"),
)
DIRTY = (
    *("lifting", "cell_morphology", "secom", "arrhythmia", "infarction", "cnae9"),
    *("melting_point", "crime"),
)
MOST_ROWS = 4000
KS, LARGE_K, SPLITS = (10, 50), 200, range(3)


class Task(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    train: np.ndarray
    test: np.ndarray
    seed: int
    given: np.ndarray | None = None
    """Of a dirty set, X with its missing values, which our selectors see."""
    groups: np.ndarray | None = None

    def accuracy(self, columns: np.ndarray) -> float:
        """Of a network behind these columns on the held-out rows, in percent.

        On a dirty set it is the balanced accuracy, or R² with a floor of 0.
        """
        X, split = torch.tensor(self.X[:, np.sort(columns)], dtype=torch.float64), self[2:4]
        estimate, truth = network_estimate(X, self.y, split, self.seed), self.y[self.test]
        if self.y.dtype.kind == "f":
            return 100 * max(0, r2_score(truth, estimate))
        if self.given is None:
            return 100 * np.mean(estimate == truth)
        return 100 * recall_score(truth, estimate, labels=np.unique(truth), average="macro")


def load(name: str, folder: Path | None) -> tuple[np.ndarray, np.ndarray]:
    """X as it is stored, and class labels from 0 or a quantity."""
    if folder is None:
        raise SystemExit("This benchmark needs --data, a folder with the files of docs/data.md.")
    if (folder / f"{name}.npz").exists():
        with np.load(folder / f"{name}.npz") as file:
            X, y = file["X"], file["y"]
    else:
        file = scipy.io.loadmat(str(folder / f"{name}.mat"))
        X, y = file["X"], file["Y"].ravel()
    return X, y if name in DIRTY and y.dtype.kind == "f" else np.unique(y, return_inverse=True)[1]


def groups_of(name: str, folder: Path) -> np.ndarray | None:
    if name not in (*DIRTY, "mice_protein"):
        return None
    with np.load(folder / f"{name}.npz") as file:
        return file.get("groups", file.get("batch"))


@lru_cache(3)
def task(name: str, folder: Path | None, seed: int) -> Task:
    """At most 4,000 random rows, NaN filled with medians, and a quarter held out.

    That quarter is of whole groups if the set has any, and otherwise stratified.
    """
    (X, y), groups = load(name, folder), groups_of(name, folder)
    rows = np.sort(np.random.default_rng(seed).permutation(len(y))[:MOST_ROWS])
    X = given = X[rows].astype(np.float32, order="C")
    y, missing = y[rows], np.isnan(X)
    if missing.any():
        X = np.where(missing, np.ma.median(np.ma.array(X, mask=missing), 0).filled(0), X)
    split = split_rows(len(y), None if y.dtype.kind == "f" else y, seed)
    if groups is not None:
        split = next(
            GroupShuffleSplit(1, test_size=0.25, random_state=seed).split(
                X, y, groups := groups[rows]
            )
        )
    is_dirty = name in DIRTY or groups is not None
    return Task(X.astype(np.float32), y, *split, seed, given if is_dirty else None, groups)
