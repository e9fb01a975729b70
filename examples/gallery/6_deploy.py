"""
From a file to a deployed layer
===============================

The `torchkaufs` command selects two columns of a CSV file, and saves the selection. We load it as a
PyTorch layer, and export that with `torch.export`. The plot shows the exported layer's output.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import torch
from sklearn.datasets import load_wine

from torchkaufs import FeatureSelector

wine = load_wine(as_frame=True)
with TemporaryDirectory() as folder:
    wine.frame.to_csv(Path(folder, "wine.csv"), index=False)
    command = "torchkaufs select wine.csv -k 2 --target target --save wine.json"
    subprocess.run(
        [sys.executable, "-m", *command.split()], cwd=folder, check=True, capture_output=True
    )
    layer = FeatureSelector.load(Path(folder, "wine.json"), standardize=True, fill=True)

X = torch.tensor(wine.data.to_numpy()).float()
program = torch.export.export(layer, (X,)).module()
plt.scatter(*program(X).T, c=wine.target)
plt.gca().set(xlabel=layer.names[0], ylabel=layer.names[1])
