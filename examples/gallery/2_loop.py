"""
Selecting inside a training loop
================================

`select` is a function of tensors, so it can follow a network's hidden units during training. With
`previous`, a unit stays selected until another clearly beats it. The plot shows how well the 8
selected units explain each of three kernels, which are matrices of similarities between the images.

To train a model on the selected columns, use `torchkaufs.nn.reselect`. :doc:`/loop` describes both
functions.
"""

import matplotlib.pyplot as plt
import torch
from sklearn.datasets import load_digits
from torch import nn

from torchkaufs.functional import select
from torchkaufs.solvers import kernel_weights

X, y = (torch.tensor(part) for part in load_digits(return_X_y=True))
torch.manual_seed(0)
X, model = X.float() / 16, nn.Sequential(nn.Linear(64, 128), nn.ReLU(), nn.Linear(128, 10))
optimizer = torch.optim.Adam(model.parameters(), lr=0.01)
eta = None
picks = None
history = {}
for step in range(201):
    if step % 25 == 0:
        result = select(model[:2](X), 8, eta=eta, previous=picks)
        picks = result.indices
        eta = torch.tensor(kernel_weights(result.shares), dtype=X.dtype, device=X.device)
        history[step] = result.shares.tolist()
    optimizer.zero_grad()
    nn.functional.cross_entropy(model(X), y).backward()
    optimizer.step()

plt.plot(list(history), list(history.values()), label=["euclidean", "whitened", "learned"])
plt.gca().set(xlabel="training step", ylabel="share of the kernel that 8 units explain")
plt.legend()
