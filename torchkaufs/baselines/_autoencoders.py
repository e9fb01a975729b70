"""Autoencoder selectors: a concrete layer picks k features, and a decoder rebuilds all d."""

from typing import Any

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn

from .._core.checks import check_choice, check_integer
from .._core.progress import track
from .._core.tensors import divide, squared_distances, to_numpy
from .._input.data import Data
from ._networks import linear, shuffled_batches, training
from ._scoring import ScoringSelector

_HIDDEN = 128
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 10.0, 0.01


class ConcreteAutoencoder(ScoringSelector):
    """Select the features from which a neural network best rebuilds the scaled data.

    This is `LSCAE` without the loss that uses a graph of neighbours.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    epochs : int
        The number of passes over the data. Over them the temperature, which sets how soft the
        choice of features is, falls from 10 to 0.01.
    batch_size : int
        With fewer samples than this, they form one batch.
    scaling : {"standard", "minmax"}
        "standard" gives each feature mean 0 and variance 1, as in the package `lscae`. "minmax"
        scales each from 0 to 1, as in the concrete autoencoder's own paper (Abid, Balin and Zou
        2019). "standard" gives large values, and so much weight, to features that are rarely set.
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.
    random_state : int or NumPy generator, optional
        Seeds the random draws.
    verbose : bool
        Show progress on standard error.

    Attributes
    ----------
    objective_history_ : ndarray of shape (epochs,)
        The mean squared reconstruction error in each epoch.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> ConcreteAutoencoder(3, epochs=2).fit_transform(load_wine().data).shape
    (178, 3)
    """

    scaling = "standard"  # for selectors that were pickled before it existed

    def __init__(
        self,
        n_features_to_select: int | float = 0.5,
        *,
        epochs: int = 300,
        batch_size: int = 64,
        scaling: str = "standard",
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_features_to_select, self.device, self.dtype = n_features_to_select, device, dtype
        self.epochs, self.batch_size, self.scaling = epochs, batch_size, scaling
        self.random_state, self.verbose = random_state, verbose

    def _check_parameters(self) -> None:
        check_integer("epochs", self.epochs, 1)
        check_integer("batch_size", self.batch_size, 2)
        check_choice("scaling", self.scaling, ["standard", "minmax"])

    def _score(self, data: Data, k: int) -> Tensor:
        X = data.standardized.dense() if self.scaling == "standard" else _from_0_to_1(data)
        with training():
            logits = self._train(X, k, torch.Generator(X.device).manual_seed(data.seed)).detach()
        # Each unit's favourite could coincide with another's, so match them one to one.
        probabilities = logits.softmax(1)
        matched = linear_sum_assignment(to_numpy(logits.log_softmax(1)), maximize=True)[1]
        scores = probabilities.amax(0)
        scores[matched] += 1
        return scores

    def _train(self, X: Tensor, k: int, generator: torch.Generator) -> Tensor:
        """The (k, d) logits of the concrete layer."""
        logits = X.new_zeros(k, X.shape[1], requires_grad=True)
        decoder = _decoder(k, X, generator)
        groups: list[dict[str, Any]] = [{"params": [logits]}, {"params": decoder.parameters()}]
        optimizer = torch.optim.Adam(groups, betas=(0.5, 0.999), fused=True)
        history = []
        for epoch in track(range(self.epochs), type(self).__name__):
            decay = 0.1 ** (epoch // 100)
            optimizer.param_groups[0]["lr"] = 0.1 * decay
            optimizer.param_groups[1]["lr"] = max(1e-3 * decay, 1e-5)
            cooling = (_LAST_TEMPERATURE / _FIRST_TEMPERATURE) ** (epoch / self.epochs)
            temperature = (_FIRST_TEMPERATURE * cooling) ** 2  # as the package lscae has it
            errors = []
            for rows in shuffled_batches(len(X), self.batch_size, generator):
                batch, S = X[rows], _concrete_sample(logits, temperature, generator)
                error = nn.functional.mse_loss(decoder(batch @ S.T), batch)
                optimizer.zero_grad()
                self._loss(error, batch, S).backward()
                optimizer.step()
                errors.append(error.detach())
            history.append(torch.stack(errors).mean())
        self.objective_history_ = to_numpy(torch.stack(history))
        return logits

    def _loss(self, error: Tensor, batch: Tensor, S: Tensor) -> Tensor:
        return _balanced(error)


class LSCAE(ConcreteAutoencoder):
    """The Laplacian score-regularised concrete autoencoder (Shaham et al. 2022).

    It trains a network to rebuild the data from k features. A second loss rewards features that
    vary little between neighbouring samples, where the neighbours are found with those same
    features.

    Parameters
    ----------
    n_features_to_select : int or float
        How many features to select: a count, or a fraction of the features in (0, 1].
    epochs : int
        The number of passes over the data. Over them the temperature, which sets how soft the
        choice of features is, falls from 10 to 0.01.
    batch_size : int
        With fewer samples than this, they form one batch.
    scaling : {"standard", "minmax"}
        "standard" gives each feature mean 0 and variance 1. "minmax" scales each from 0 to 1.
    device : str or torch.device, optional
        The device to compute on. By default it is the device of X.
    dtype : torch.float32 or torch.float64, optional
        The precision of the arithmetic.
    random_state : int or NumPy generator, optional
        Seeds the random draws.
    verbose : bool
        Show progress on standard error.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> LSCAE(3, epochs=2).fit_transform(load_wine().data).shape
    (178, 3)
    """

    def _loss(self, error: Tensor, batch: Tensor, S: Tensor) -> Tensor:
        Y = batch * S.amax(0)
        return _balanced(error) + _balanced(-_smoothness(Y @ Y.T))


def _from_0_to_1(data: Data) -> Tensor:
    X = data.z_scores.dense()
    return divide(X.sub_(X.amin(0)), X.amax(0))


def _smoothness(gram: Tensor) -> Tensor:
    """Tr(YᵀP²Y) from YYᵀ, for the random walk P with weights exp(−(Q/σ)²)."""
    Q = squared_distances(gram)
    nearest = Q.detach().clone().fill_diagonal_(torch.inf).amin(1)
    sigma = nearest.max().sqrt().clamp_min(1e-6)
    P = _softmax(-(Q**2) / sigma**2)
    return (P @ P * gram).sum()


def _balanced(loss: Tensor) -> Tensor:
    return loss / (loss.detach().abs() + 1e-12)


def _concrete_sample(logits: Tensor, temperature: float, generator: torch.Generator) -> Tensor:
    uniform = torch.empty_like(logits).uniform_(1e-7, 1 - 1e-7, generator=generator)
    return _softmax((logits - uniform.log_().neg_().log_()) / temperature)


def _softmax(logits: Tensor) -> Tensor:
    return nn.functional.threshold(logits.softmax(1), 1e-12, 0.0)  # denormal numbers are slow


def _decoder(k: int, X: Tensor, generator: torch.Generator) -> nn.Module:
    layers: list[nn.Module] = []
    for width in (k, _HIDDEN):
        norm = nn.BatchNorm1d(_HIDDEN, device=X.device, dtype=X.dtype)
        layers += [linear(width, _HIDDEN, X, generator, bias=False), norm, nn.LeakyReLU(0.2)]
    return nn.Sequential(*layers, linear(_HIDDEN, X.shape[1], X, generator))
