"""keep, exclude, sweeps, the alignment curve and stability."""

import naive
import numpy as np
import pandas as pd
import pytest
from helpers import bounded, planted
from numpy.testing import assert_allclose
from scipy.stats import zscore
from sklearn.base import clone

from torchkaufs import KAUFS, MKAUFS, alignment_curve, stability, sweep
from torchkaufs.baselines import RandomSelector
from torchkaufs.kernels import Diffusion


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "options", [{}, {"init": "random"}, {"alignment": "normalized"}, {"alignment": "unnormalized"}]
)
def test_keep_and_exclude_by_name_or_index(X, options):
    fit = MKAUFS(5, keep=["f30", 31], exclude=[0, "f1"], random_state=0, **options)
    selected = fit.fit(pd.DataFrame(X).add_prefix("f")).selected_
    assert set(selected[:2]) == {30, 31}
    assert len(set(selected) - {0, 1}) == 5


@bounded
@pytest.mark.parametrize("kept", range(6))
def test_the_rest_complement_what_is_kept(X, kept, alignment):
    selected = MKAUFS(3, keep=[kept], alignment=alignment).fit(X).selected_
    assert selected.max() < 6
    assert set(selected % 3) == {0, 1, 2}  # one marker of each cluster


@bounded
def test_an_excluded_feature_has_no_influence(X, alignment):
    excluded = MKAUFS(8, exclude=range(4), alignment=alignment).fit(X).selected_
    assert (excluded - 4).tolist() == MKAUFS(8, alignment=alignment).fit(
        X[:, 4:]
    ).selected_.tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"keep": [1], "exclude": [1]}, "both"),
        ({"keep": [0, 1, 2, 3]}, "from 4 to 40"),
        ({"exclude": range(38)}, "from 1 to 2"),
        ({"keep": [40]}, "from 0 to 39"),
        ({"keep": [True, False]}, "names or indices"),
        ({"exclude": "age"}, "'age'.*DataFrame"),
    ],
)
def test_impossible_constraints_are_refused(X, options, cause):
    with pytest.raises(ValueError, match=cause):
        KAUFS(3, **options).fit(X)


@bounded
def test_a_sweep_builds_its_kernel_once_and_equals_separate_fits(X, alignment):
    calls = []

    def kernel(Z):
        calls.append(1)
        return Z @ Z.T

    grid = {"n_features_to_select": [3, 6], "alpha": [0.5, 2], "beta": [1, 3]}
    fits = list(sweep(MKAUFS(kernels=[kernel, "diffusion"], alignment=alignment), X, grid))
    assert (len(fits), len(calls)) == (8, 1)
    for fit in fits:
        assert np.array_equal(fit.scores_, clone(fit).fit(X).scores_)


def test_a_sweep_over_kernels_builds_each(X):
    for fit in sweep(KAUFS(4), X, {"kernel": ["linear", "diffusion"]}):
        assert fit.alignment_ == clone(fit).fit(X).alignment_


def test_the_curve_is_the_alignment_of_each_prefix(X):
    selector = KAUFS(20, alignment="normalized", max_iter=0)
    Z, picks = zscore(X), selector.fit(X).selected_
    expected = [naive.alignment(Diffusion()(Z).numpy(), Z[:, picks[:k]]) for k in range(1, 21)]
    assert_allclose(alignment_curve(selector, X), expected, rtol=1e-4)


def test_stability_tells_firm_picks_from_lucky_ones():
    X, _ = planted(informative=3, d=20)
    share = stability(KAUFS(5, kernel=X @ X.T), X, n_resamples=12, fraction=0.5, random_state=0)
    assert (share[:3] == 1).all()
    assert share[3:].max() < 1
    assert share.sum() == pytest.approx(5)
    assert stability(RandomSelector(5, random_state=0), X).max() < 0.7
