"""The paper in plain NumPy, written to be read beside it. It shares no code with the package."""

import numpy as np


def center(K):
    centering = np.eye(len(K)) - np.ones_like(K) / len(K)
    return centering @ K @ centering


def unit_diagonal(K):
    return K / np.sqrt(np.outer(np.diag(K), np.diag(K)))


def alignment(K, Z):
    """Definition 3."""
    K, L = center(K), center(Z @ Z.T)
    return np.trace(K @ L) / np.linalg.norm(K) / np.linalg.norm(L)


def project_on_simplex(v):
    ordered = np.sort(v - v.max())[::-1]
    thresholds = (np.cumsum(ordered) - 1) / np.arange(1, len(v) + 1)
    return np.maximum(v - v.max() - thresholds[ordered > thresholds][-1], 0)


def objective(X, K, W, H, alpha, beta):
    ones = np.ones((len(W), len(W)))
    return (
        -np.trace(K @ X @ W @ H @ H.T @ W.T @ X.T) / 2
        + alpha / 2 * (np.trace(ones @ W @ W.T) - np.trace(W @ W.T))
        + beta / 2 * (np.trace(ones @ H.T @ H) - np.trace(H.T @ H))
    )


def split(X, K):
    A = X.T @ K @ X
    return (np.abs(A) + A) / 2, (np.abs(A) - A) / 2


def update(plus, minus, W, H, alpha, beta):
    ones = np.ones_like(plus)
    W = W * np.sqrt((plus @ W @ H @ H.T + alpha * W) / (minus @ W @ H @ H.T + alpha * ones @ W))
    H = H * np.sqrt((W.T @ plus @ W @ H + beta * H) / (W.T @ minus @ W @ H + beta * H @ ones))
    return W, H


def algorithm_1(X, K, W, H, alpha, beta, n_iter):
    plus, minus = split(X, K)
    for _ in range(n_iter):
        W, H = update(plus, minus, W, H, alpha, beta)
    return W, H


def algorithm_2(X, kernels, W, H, alpha, beta, gamma, n_iter):
    eta = np.ones(len(kernels)) / len(kernels)
    for _ in range(n_iter):
        K = sum(weight * kernel for weight, kernel in zip(eta, kernels, strict=True))
        W, H = update(*split(X, K), W, H, alpha, beta)
        f = np.array([np.trace(K @ X @ W @ H @ H.T @ W.T @ X.T) for K in kernels])
        eta = project_on_simplex(f / (2 * gamma))
    return W, H, eta


def squash(X):
    """The features of the projected alignment, and their weights."""
    Z = np.tanh((X - X.mean(0)) / X.std(0) / 2)
    Z = (Z - Z.mean(0)) / Z.std(0)
    return Z, np.abs(Z).mean(0) ** 4


def explained(K, Y, ridge):
    """Tr(K Y (YᵀY + λI)⁻¹ Yᵀ)."""
    return np.trace(K @ Y @ np.linalg.inv(Y.T @ Y + ridge * np.eye(Y.shape[1])) @ Y.T)


def weighted_columns(X, K, k):
    """U, for a centred kernel of unit trace."""
    (Z, weights), n = squash(X), len(X)
    chance, deviation = 1 / (n - 1), 2**0.5 * np.linalg.norm(K) / (n - 1)
    weights *= np.maximum(np.diag(Z.T @ K @ Z) / n - chance - 3 * deviation, 1e-3 * chance)
    return Z * np.sqrt(weights / np.sort(weights)[-k:].mean() / n)


def distance_correlation(a, b):
    """Székely, Rizzo and Bakirov 2007."""
    A, B = (center(np.abs(x[:, None] - x)) for x in (a, b))
    scale = np.sqrt((A * A).mean() * (B * B).mean())
    return np.sqrt((A * B).mean() / scale) if scale else 0.0
