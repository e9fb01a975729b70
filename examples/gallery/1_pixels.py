"""
Pixels before a network
=======================

Each image of a handwritten digit has 64 pixels. We choose 16 of them without labels, and put them
in front of a network. The picture marks the chosen pixels on the mean image.
"""

import torch
from sklearn.datasets import load_digits

from torchkaufs import MKAUFS, FeatureSelector
from torchkaufs.evaluation import plot_pixels

X = torch.tensor(load_digits().data).float()
selector = MKAUFS(16).fit(X)
front = FeatureSelector.from_estimator(selector, standardize=True)
model = torch.nn.Sequential(front, torch.nn.Linear(front.out_features, 10))
print(model(X).shape)
plot_pixels(selector, X.mean(0).reshape(8, 8).numpy())
