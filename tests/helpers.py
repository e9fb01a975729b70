import os
import socket
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import torch

from torchkaufs import KAUFS, MKAUFS, baselines

SHIFT = 1000 * int(os.environ.get("TEST_SEED", 0))
"""`TEST_SEED=1 make test` draws other data, which shows a test that passes by luck."""
SELECTORS = {
    "KAUFS": KAUFS,
    "MKAUFS": MKAUFS,
    "normalized": partial(MKAUFS, alignment="normalized"),
    **{name: getattr(baselines, name) for name in baselines.__all__},
    "LSCAE": partial(baselines.LSCAE, epochs=2),
    "ConcreteAutoencoder": partial(baselines.ConcreteAutoencoder, epochs=2),
}
bounded = pytest.mark.parametrize("alignment", ["projected", "normalized"])


def make(name, k=0.5):
    selector = SELECTORS[name](k)
    if "random_state" in selector.get_params():
        selector.set_params(random_state=0)
    return selector


def drawing(seed=0):
    return np.random.default_rng(seed + SHIFT)


def normal(n, d, seed=0):
    return drawing(seed).normal(size=(n, d))


def planted(n=120, d=40, informative=6, seed=0, gap=4):
    rng = drawing(seed)
    y = np.arange(n) % 3
    X = rng.normal(size=(n, d))
    for j in range(informative):
        X[:, j] += gap * (y == j % 3)
    return X, y


def moons(n_noise, seed):
    from sklearn.datasets import make_moons

    noise = drawing(seed).uniform(size=(600, n_noise))
    return np.hstack([make_moons(600, noise=0.1, random_state=seed + SHIFT)[0], noise])


def step_inputs(n=12, d=9, k=3, n_kernels=2, dtype=torch.float64):
    """X, K, W and H as the step functions want them."""
    generator = torch.Generator().manual_seed(SHIFT)
    X = torch.randn(n, d, generator=generator, dtype=dtype)
    X = (X - X.mean(0)) / X.std(0)
    E = torch.randn(n_kernels, n, 4, generator=generator, dtype=dtype)
    E -= E.mean(1, keepdim=True)
    K = E @ E.mT
    W, H = (torch.rand(shape, generator=generator, dtype=dtype) for shape in [(d, k), (k, d)])
    return X, K / K.norm(dim=(1, 2), keepdim=True), W, H


def projected_inputs(n=30, m=8, k=3):
    """C, F and v as `projected_step` wants them, and the U and K behind them."""
    X, K, _, _ = step_inputs(n, m)
    U = X / n**0.5
    return (U.T @ U, U.T @ K @ U, U.new_full((m,), k / m)), U, K


def run(*command, **options):
    """The standard output of a Python command that must succeed."""
    command = [sys.executable, *map(str, command)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def torchrun(*script):
    """Run a script in two processes that talk over loopback."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = ["--master-addr=127.0.0.1", f"--master-port={probe.getsockname()[1]}"]
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    env = os.environ | {"GLOO_SOCKET_IFNAME": loopback, "CUDA_VISIBLE_DEVICES": ""}
    return run("-m", "torch.distributed.run", "--nproc-per-node=2", *address, *script, env=env)
