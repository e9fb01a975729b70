"""Choose 4 of 60 spectral bands from pixels, and train a convolutional network behind them."""

import torch
from torch import nn

from torchkaufs import MKAUFS, FeatureSelector
from torchkaufs.baselines import RandomSelector

K, BANDS, MATERIALS = 4, 60, 4
torch.manual_seed(0)

# This imitates a hyperspectral scene. Each material absorbs in three bands, and the rest is noise.
spectra = torch.zeros(MATERIALS, BANDS)
for material in range(MATERIALS):
    spectra[material, 15 * material + 5 : 15 * material + 8] = -4.0
labels = torch.randint(MATERIALS, (400,))
patches = spectra[labels, :, None, None] + torch.randn(400, BANDS, 6, 6)  # (N, C, H, W)
train, test = slice(300), slice(300, None)


def accuracy(front: FeatureSelector) -> float:
    model = nn.Sequential(
        front,
        nn.Conv2d(K, 8, 3),
        nn.ReLU(),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(8, MATERIALS),
    )
    optimizer = torch.optim.Adam(model.parameters(), lr=0.03)
    for _ in range(40):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(patches[train]), labels[train]).backward()
        optimizer.step()
    return (model(patches[test]).argmax(1) == labels[test]).float().mean().item()


pixels = patches[train].movedim(1, -1).flatten(0, 2)  # one row for each pixel
for selector in (MKAUFS(K, random_state=0), RandomSelector(K, random_state=0)):
    layer = FeatureSelector.from_estimator(selector.fit(pixels), standardize=True, dim=1)
    print(f"{type(selector).__name__:14} bands {layer.indices.tolist()}: {accuracy(layer):.1%}")
