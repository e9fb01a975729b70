"""The selectors that we compare with, as functions. Most need the extra `bench`."""

import contextlib
import io
import warnings

import numpy as np
import torch
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.feature_selection import f_classif, f_regression
from sklearn.preprocessing import normalize
from torch.utils.data import DataLoader, TensorDataset

import torchkaufs


def z_scores(X: np.ndarray) -> np.ndarray:
    """Constant columns become zero."""
    varies = np.ptp(X, axis=0) > 0
    mean, deviation = X.mean(0, dtype=float), np.where(varies, X.std(0, dtype=float), np.inf)
    return (X - mean.astype(X.dtype)) / deviation.astype(X.dtype)


def mcfs(X: np.ndarray, k: int) -> np.ndarray:
    """MCFS from skfeature-chappers at its defaults. Its default `mode` misorders the result."""
    from skfeature.function.sparse_learning_based import MCFS

    with warnings.catch_warnings(action="ignore"):
        return MCFS.mcfs(X.copy(), n_selected_features=k, mode="index")[:k]  # it overwrites X


def lscae(X: np.ndarray, k: int, epochs: int, device: torch.device) -> set[torch.Tensor]:
    """The package lscae on z-scores. It trains nothing if a batch exceeds the data."""
    from lscae import Lscae

    Z = torch.tensor(z_scores(X), dtype=torch.float32)
    batch = min(64, len(Z))
    loader = DataLoader(TensorDataset(Z), batch, shuffle=True, drop_last=True)
    settings = {"k_selected": k, "num_epochs": epochs, "batch_size": batch, "verbose": False}
    settings["laplacian_k"] = min(50, batch - 1)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        model = Lscae(Z.shape[1], device, kwargs=settings).to(device)
        return model.select_features(loader)


def cur(X: np.ndarray, k: int) -> np.ndarray:
    """CUR from skmatter at its defaults."""
    from skmatter.feature_selection import CUR

    with warnings.catch_warnings(action="ignore"):
        return CUR(n_to_select=k).fit(X).selected_idx_


def sensors(X: np.ndarray, k: int) -> np.ndarray:
    """Sparse sensor placement, from python-sensors, on k modes of the centred values."""
    from pysensors import SSPOR, basis

    model = SSPOR(basis.SVD(n_basis_modes=k, random_state=0), n_sensors=k)
    return model.fit(X - X.mean(0), quiet=True, seed=0).get_selected_sensors()


def greedy_columns(X: np.ndarray, k: int) -> np.ndarray:
    """The package's greedy column subset selection, called as the selectors above are."""
    with warnings.catch_warnings(action="ignore"):
        return torchkaufs.baselines.GreedyCSS(k).fit(X).selected_


def _f_statistics(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Here and below, integers are classes and floats are a quantity."""
    test = f_regression if y.dtype.kind == "f" else f_classif
    return np.nan_to_num(test(X.astype(float), y)[0])


def f_test(X: np.ndarray, y: np.ndarray, k: int, seed: int) -> np.ndarray:
    return np.argsort(-_f_statistics(X, y))[:k]


def extra_trees(X: np.ndarray, y: np.ndarray, k: int, seed: int) -> np.ndarray:
    forest = ExtraTreesRegressor if y.dtype.kind == "f" else ExtraTreesClassifier
    fit = forest(200, max_features="sqrt", random_state=seed).fit(np.asfortranarray(X), y)
    return np.argsort(-fit.feature_importances_)[:k]


def mrmr(X: np.ndarray, y: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Each pick has the highest F statistic over its mean |correlation| with the earlier ones."""
    F, U = _f_statistics(X, y), normalize(X - X.mean(0), axis=0)
    picks, overlap = [], np.full(len(F), 1e-3)
    for _ in range(k):
        picks.append(np.argmax(F / overlap))
        overlap += np.abs(U[:, picks[-1]] @ U).clip(min=1e-3)
        F[picks[-1]] = -1
    return np.array(picks)
