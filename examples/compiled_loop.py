"""A compiled model that selects its inputs again while it trains.

The network reads only K of the 64 pixels of a digit, and starts with random ones. After each round,
`reselect` replaces the pixels that others clearly beat, and changes the next layer so that the
network keeps what it has learned. Between rounds, `kernel_weights` updates η, which says how much
each of the method's three measures of similarity between rows should count.
"""

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

from torchkaufs import FeatureSelector
from torchkaufs.nn import reselect
from torchkaufs.solvers import kernel_weights

K = 12
ROUNDS = 5
STEPS = 100
BATCH = 256

device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
X, y = load_digits(return_X_y=True)
parts = train_test_split(X.astype("float32") / 16, y, random_state=0, stratify=y)
X_train, X_test, y_train, y_test = (torch.tensor(part, device=device) for part in parts)

torch.manual_seed(0)
layer = FeatureSelector(torch.randperm(64)[:K], 64)
following = nn.Linear(K, 128)
model = nn.Sequential(layer, following, nn.ReLU(), nn.Linear(128, 10)).to(device)
optimizer = torch.optim.Adam(model.parameters(), lr=0.01)
compiled = torch.compile(model, fullgraph=True)  # once: new picks compile nothing


def train() -> None:
    for batch in torch.randint(len(X_train), (STEPS, BATCH), device=device):
        optimizer.zero_grad()
        nn.functional.cross_entropy(compiled(X_train[batch]), y_train[batch]).backward()
        optimizer.step()


@torch.no_grad()
def accuracy() -> float:
    return (model(X_test).argmax(dim=1) == y_test).float().mean().item()


train()
with_random_pixels = accuracy()
eta = torch.full((3,), 1 / 3, device=device)
for number in range(1, ROUNDS + 1):
    batch = torch.randperm(len(X_train), device=device)[:512]
    labels = nn.functional.one_hot(y_train[batch], 10).float()
    before = set(layer.indices.tolist())
    result = reselect(layer, X_train[batch], following, optimizer, labels, eta=eta)
    eta = torch.tensor(kernel_weights(result.shares), dtype=torch.float32, device=device)
    train()
    n_new = len(set(layer.indices.tolist()) - before)
    print(f"Round {number}: {n_new} of {K} pixels are new, and η = {eta.cpu().numpy().round(3)}")

print(f"Test accuracy from the selected pixels  {accuracy():.1%}")
print(f"   after the round on random pixels     {with_random_pixels:.1%}")
