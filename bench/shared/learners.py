"""Supervised baselines that train a model: boosted trees, and two networks with learned gates.

Integers are classes, and floats are a quantity. Each gives `k` columns, best first.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from bench.shared.baselines import z_scores

STEPS, BATCH = 3000, 128


def lightgbm(X: np.ndarray, y: np.ndarray, k: int, seed: int) -> np.ndarray:
    """The total gain of 100 trees that each see half the columns, with balanced classes."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    options = {"colsample_bytree": 0.5, "importance_type": "gain", "random_state": seed}
    options |= {"verbose": -1, "n_jobs": torch.get_num_threads()}
    if y.dtype.kind == "f":
        model = LGBMRegressor(**options)
    else:
        model = LGBMClassifier(class_weight="balanced", **options)
    return np.argsort(-model.fit(X, y).feature_importances_, kind="stable")[:k]


def sequential_attention(X: np.ndarray, y: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Yasuda et al. 2023. Picks pass whole, and other columns by a softmax of learned logits."""
    logits, picks = torch.zeros(X.shape[1], requires_grad=True), []
    step, is_picked = _trainer(X, y, logits, seed), torch.zeros(X.shape[1], dtype=torch.bool)
    for _ in range(k):
        for _ in range(STEPS // k):
            step(lambda x: x * (is_picked + logits.masked_fill(is_picked, -torch.inf).softmax(0)))
        picks.append(int(logits.masked_fill(is_picked, -torch.inf).argmax()))
        is_picked[picks[-1]] = True
        logits.detach().zero_()
    return np.array(picks)


def sand(X: np.ndarray, y: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Pad et al. 2025. A gain a mixes each column with noise; the squares of the gains sum to k."""
    gains = torch.full((X.shape[1],), (k / X.shape[1]) ** 0.5, requires_grad=True)
    step = _trainer(X, y, gains, seed)

    def gate(x: Tensor) -> Tensor:
        a = (gains * k**0.5 / gains.norm()).clamp(0, 1)
        return a * x + (1 - a) * 1.5 * torch.randn_like(x)

    for _ in range(STEPS):
        step(gate)
        gains.detach().clamp_(0, 1)
    return gains.argsort(descending=True)[:k].numpy()


def _trainer(X: np.ndarray, y: np.ndarray, gates: Tensor, seed: int) -> Callable[..., None]:
    """One step of Adam on the gates and a network with one hidden layer, given the gating."""
    torch.manual_seed(seed)
    Z, is_number = torch.tensor(z_scores(X)).float(), y.dtype.kind == "f"
    Y = torch.tensor(z_scores(y[:, None])).float() if is_number else torch.tensor(y)
    loss, width = (nn.MSELoss(), 1) if is_number else (nn.CrossEntropyLoss(), int(y.max()) + 1)
    network = nn.Sequential(nn.Linear(X.shape[1], 128), nn.ReLU(), nn.Linear(128, width))
    optimizer = torch.optim.Adam([gates, *network.parameters()], 3e-3, fused=True)

    def step(gate: Callable[[Tensor], Tensor]) -> None:
        rows = torch.randint(len(Z), (BATCH,))
        optimizer.zero_grad()
        loss(network(gate(Z[rows])), Y[rows]).backward()
        optimizer.step()

    return step
