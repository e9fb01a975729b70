import numpy as np
import pytest
from helpers import drawing, normal
from numpy.testing import assert_allclose

from torchkaufs.baselines import GreedyCSS


def error(X, picks):
    """What is left when all centred columns are regressed on the picks."""
    X = X - X.mean(0)
    basis = np.linalg.qr(X[:, picks])[0]
    return np.square(X - basis @ (basis.T @ X)).sum()


def by_least_squares(X, k):
    picks = []
    for _ in range(k):
        others = [j for j in range(X.shape[1]) if j not in picks]
        picks.append(min(others, key=lambda j: error(X, [*picks, j])))
    return picks


@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize(("decades", "dtype"), [(0, "float64"), (6, "float64"), (2, "float32")])
def test_each_pick_leaves_the_least_error(shape, decades, dtype):
    X = normal(*shape) * 10 ** (decades * np.linspace(0, 1, shape[1]) ** 12) + 5
    assert GreedyCSS(8, dtype=dtype).fit(X).selected_.tolist() == by_least_squares(X, 8)


def test_the_scores_are_shares_of_the_variance():
    X = normal(40, 10)
    fit = GreedyCSS(3).fit(X)
    picks = fit.selected_.tolist()
    expected = [
        error(X, picks[: picks.index(j)]) if j in picks else error(X, picks) - error(X, [*picks, j])
        for j in range(10)
    ]
    assert_allclose(fit.scores_, np.array(expected) / error(X, []))


def test_of_two_copies_the_first_is_picked():
    X = normal(50, 8)
    assert GreedyCSS(8).fit(np.hstack([X, 1 - 3 * X])).selected_.max() == 7


def test_beyond_the_rank_copies_and_constants_come_last():
    mixed = normal(30, 3) @ drawing(1).normal(size=(3, 10))
    X = np.hstack([np.ones((30, 2)), mixed, mixed[:, :1]])
    with pytest.warns(UserWarning, match="2 of the 13 selected are constant"):
        picks = GreedyCSS(13).fit(X).selected_
    assert sorted(picks[:10]) == list(range(2, 12))
    assert picks[10:].tolist() == [12, 0, 1]
    assert error(X, picks[:3]) < 1e-15
