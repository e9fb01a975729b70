"""Choose 16 of the 64 pixels of the digits without labels, and train a network on them."""

import time

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

from torchkaufs import MKAUFS, FeatureSelector
from torchkaufs.baselines import RandomSelector

K = 16
X, y = load_digits(return_X_y=True)
parts = train_test_split(X.astype("float32") / 16, y, random_state=0, stratify=y)
X_train, X_test, y_train, y_test = map(torch.tensor, parts)


def accuracy(front: nn.Module, width: int) -> float:
    torch.manual_seed(0)
    model = nn.Sequential(front, nn.Linear(width, 64), nn.ReLU(), nn.Linear(64, 10))
    optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
    for _ in range(300):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(X_train), y_train).backward()
        optimizer.step()
    return (model(X_test).argmax(1) == y_test).float().mean().item()


started = time.perf_counter()
selector = MKAUFS(K, random_state=0).fit(X_train)
print(f"Chose pixels {selector.selected_.tolist()} in {time.perf_counter() - started:.1f} s")

draws = [RandomSelector(K, random_state=seed).fit(X_train) for seed in range(5)]
by_chance = [accuracy(FeatureSelector.from_estimator(draw), K) for draw in draws]
print("Test accuracy")
print(f"  MKAUFS, {K} columns  {accuracy(FeatureSelector.from_estimator(selector), K):.1%}")
print(f"  random, {K} columns  {sum(by_chance) / len(by_chance):.1%}  (mean of 5 draws)")
print(f"  all 64 columns      {accuracy(nn.Identity(), 64):.1%}")
