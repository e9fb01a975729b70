"""Choose the inputs of a small network with the help of a larger, trained one, the teacher.

The selector's target is the teacher's hidden activations, or embeddings, so it needs no labels.
"""

import torch
from sklearn.datasets import load_digits
from torch import nn

from torchkaufs import MKAUFS, FeatureSelector

K = 12
torch.manual_seed(0)

# Each picture shows two digits, and the task is to read the first. Only the teacher knows that.
pixels, y = map(torch.tensor, load_digits(return_X_y=True))
X = torch.cat([pixels, pixels[torch.randperm(len(pixels))]], 1).float() / 16
train, test = torch.randperm(len(X)).split(1300)


def trained(*layers: nn.Module) -> nn.Sequential:
    model = nn.Sequential(*layers)
    optimizer = torch.optim.AdamW(model.parameters(), lr=0.01, weight_decay=0.5)
    for _ in range(300):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(X[train]), y[train]).backward()
        optimizer.step()
    return model


def show(name: str, model: nn.Module) -> None:
    print(f"{name:36}{(model(X[test]).argmax(1) == y[test]).float().mean():.1%}")


teacher = trained(nn.Linear(128, 128), nn.ReLU(), nn.Linear(128, 10))
show("the teacher, on 128 inputs", teacher)
embeddings = teacher[:-1](X[train])

for name, selector in {
    "chosen by its embeddings": MKAUFS(K, supervised=True).fit(X[train], embeddings),
    "chosen without it": MKAUFS(K).fit(X[train]),
}.items():
    front = FeatureSelector.from_estimator(selector, standardize=True)
    show(f"{K} inputs {name}", trained(front, nn.Linear(K, 32), nn.ReLU(), nn.Linear(32, 10)))
