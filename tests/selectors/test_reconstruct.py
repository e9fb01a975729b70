import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from helpers import normal
from numpy.testing import assert_allclose
from scipy.stats import zscore
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

from torchkaufs import KAUFS, MKAUFS

UNITS = np.geomspace(1e-3, 1e3, 30)


def low_rank(n, noise):
    return (normal(n, 4) @ normal(4, 30, 1) + noise * normal(n, 30, 2) + 50) * UNITS


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("alignment", ["projected", "normalized", "unnormalized"])
@pytest.mark.parametrize("max_samples", [None, 60])
def test_low_rank_data_comes_back_in_its_own_units(alignment, max_samples):
    train, test = np.split(low_rank(200, 0), 2)
    options = {"alignment": alignment, "max_samples": max_samples, "random_state": 0}
    fit = KAUFS(8, kernel="linear", exclude=[3], **options).fit(train)
    rebuilt = fit.reconstruct(fit.transform(test))
    assert_allclose(rebuilt / UNITS, test / UNITS, atol=0.01)
    assert np.array_equal(rebuilt[:, fit.selected_], test[:, fit.selected_])


@pytest.mark.parametrize(("n", "k"), [(100, 6), (20, 15), (12, 20)])
def test_it_is_about_the_best_ridge_regression(n, k):
    train, test = np.split(low_rank(n + 500, 1), [n])
    fit = MKAUFS(k).fit(train)
    Z, new, kept = zscore(train), (test - fit.mean_) / fit.scale_, fit.get_support()
    rebuilt = (fit.reconstruct(fit.transform(test)) - fit.mean_) / fit.scale_
    ridges = [Ridge(a).fit(Z[:, kept], Z[:, ~kept]) for a in n * np.logspace(-6, 3, 37)]
    guesses = [ridge.predict(new[:, kept]) for ridge in ridges]
    assert min(np.abs(guess - rebuilt[:, ~kept]).max() for guess in guesses) < 1e-3
    errors = [np.mean((guess - new[:, ~kept]) ** 2) for guess in [rebuilt[:, ~kept], *guesses]]
    assert errors[0] < 1.15 * min(errors)


@pytest.mark.filterwarnings("ignore:Sparse (CS|invariant)")
def test_it_takes_and_returns_what_transform_does(X):
    X[:, 9] = 2.5
    fit, tensor = MKAUFS(6).fit(X), torch.tensor(X, dtype=torch.float32, requires_grad=True)
    expected = fit.reconstruct(fit.transform(X))
    assert (expected[:, 9] == 2.5).all()
    rebuilt = fit.reconstruct(fit.transform(tensor))
    assert (rebuilt.dtype, rebuilt.requires_grad) == (torch.float32, True)
    assert_allclose(rebuilt.detach(), expected, atol=1e-5)
    for sparse in (scipy.sparse.csr_array(X), torch.tensor(X).to_sparse_csr()):
        assert_allclose(
            MKAUFS(6).fit(sparse).reconstruct(fit.transform(sparse)), expected, atol=1e-5
        )
    frame = pd.DataFrame(X, index=range(5, 125)).add_prefix("g")
    fit = MKAUFS(6).set_output(transform="pandas").fit(frame)
    rebuilt = fit.reconstruct(fit.transform(frame))
    pd.testing.assert_frame_equal(rebuilt, pd.DataFrame(expected, frame.index, frame.columns))
    with pytest.raises(ValueError, match="needs the columns"):
        fit.reconstruct(fit.transform(frame).iloc[:, ::-1])


def test_a_wrong_call_is_refused(X):
    with pytest.raises(NotFittedError):
        MKAUFS(6).reconstruct(X[:, :6])
    for wrong in (X, X[0, :6], torch.ones(2, 5)):
        with pytest.raises(ValueError, match="the 6 selected columns; got shape"):
            MKAUFS(6).fit(X).reconstruct(wrong)
