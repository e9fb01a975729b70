"""What we compare with: the selectors of the extra `bench`, and our own first release."""

import contextlib
import importlib
import io
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np
import torch
from torch.utils.data import DataLoader, TensorDataset

_SCRATCH = tempfile.TemporaryDirectory()


def mcfs(X: np.ndarray, k: int) -> np.ndarray:
    """MCFS from skfeature-chappers at its defaults. Its default `mode` misorders the result."""
    from skfeature.function.sparse_learning_based import MCFS

    with warnings.catch_warnings(action="ignore"):
        return MCFS.mcfs(X.copy(), n_selected_features=k, mode="index")[:k]  # it overwrites X


def lscae(X: np.ndarray, k: int, epochs: int, device: torch.device) -> set[torch.Tensor]:
    """The package lscae on z-scores. It trains nothing if a batch exceeds the data."""
    from lscae import Lscae

    Z = torch.tensor((X - X.mean(0)) / X.std(0).clip(min=1e-12), dtype=torch.float32)
    batch = min(64, len(Z))
    loader = DataLoader(TensorDataset(Z), batch, shuffle=True, drop_last=True)
    settings = {"k_selected": k, "num_epochs": epochs, "batch_size": batch, "verbose": False}
    settings["laplacian_k"] = min(50, batch - 1)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        model = Lscae(Z.shape[1], device, kwargs=settings).to(device)
        return model.select_features(loader)


def cur(X: np.ndarray, k: int) -> np.ndarray:
    """CUR from skmatter at its defaults, on the values as stored."""
    from skmatter.feature_selection import CUR

    with warnings.catch_warnings(action="ignore"):
        return CUR(n_to_select=k).fit(X).selected_idx_


@cache
def release() -> ModuleType:
    """Release e22ca73 of this package, from git history, under another name."""
    archive = Path(_SCRATCH.name, "release.zip")
    command = ["git", "archive", "--prefix=released/", f"--output={archive}", "e22ca73:torchkaufs"]
    subprocess.run(command, cwd=Path(__file__).parent.parent, check=True)
    sys.path.append(str(archive))
    return importlib.import_module("released")
