"""NaN under nan_policy="omit", and NaN or text where it does not matter."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from helpers import drawing, planted
from numpy.testing import assert_allclose
from torch.utils.data import DataLoader

from torchkaufs import KAUFS, MKAUFS, stability, sweep
from torchkaufs._core import memory
from torchkaufs.evaluation import compare

FORMS = [np.asarray, torch.tensor, scipy.sparse.csr_array, lambda X: DataLoader(X, 16)]


def with_gaps(X, share=0.2):
    return np.where(drawing(1).random(X.shape) < share, np.nan, X)


@pytest.mark.parametrize("cls", [KAUFS, MKAUFS])
@pytest.mark.parametrize("wrap", FORMS)
def test_markers_are_found_and_statistics_use_the_observed_cells(cls, wrap, monkeypatch):
    monkeypatch.setattr(memory, "BLOCK_ENTRIES", 20_000)
    X = with_gaps(planted(200, 100, gap=5)[0].clip(min=0))
    X[:150, 8] = np.nan
    fit = cls(6, nan_policy="omit").fit(wrap(X))
    assert set(fit.selected_) == set(range(6))
    assert_allclose([fit.mean_, fit.scale_], [np.nanmean(X, 0), np.nanstd(X, 0)])
    assert_allclose(fit.scores_, cls(6, nan_policy="omit").fit(X).scores_, atol=1e-3)
    rebuilt = fit.reconstruct(fit.transform(X))
    assert np.isfinite(rebuilt).all()


def test_a_column_counts_for_less_the_more_is_missing():
    X = planted(300, 30, informative=12)[0]
    X[:, :3], X[:, 20] = with_gaps(X[:, :3], 0.8), np.nan
    fit = MKAUFS(9, nan_policy="omit").fit(X)
    assert set(fit.selected_) == set(range(3, 12))
    assert (fit.scores_[20], fit.mean_[20], fit.scale_[20]) == (fit.scores_.min(), 0, 1)
    with pytest.warns(UserWarning, match="1 of the 30 selected are constant"):
        MKAUFS(30, nan_policy="omit").fit(X)


def test_omit_changes_nothing_without_gaps(X):
    assert np.array_equal(MKAUFS(9, nan_policy="omit").fit(X).scores_, MKAUFS(9).fit(X).scores_)


@pytest.mark.parametrize("wrap", FORMS[:3])
def test_transform_passes_nan_through_and_infinity_is_an_error(X, wrap):
    X = with_gaps(X)
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        MKAUFS(6).fit(wrap(X))
    fit = MKAUFS(6, nan_policy="omit").fit(wrap(X))
    assert_allclose(scipy.sparse.csr_array(fit.transform(wrap(X))).toarray(), X[:, :6])
    X[70, 2] = np.inf
    with pytest.raises(ValueError, match="infinity in column 2"):
        fit.transform(X)
    with pytest.raises(ValueError, match="infinity at row 70, column 2"):
        fit.fit(wrap(X))


def test_the_studies_take_gaps(short_training):
    X, y = planted()
    X, selector = with_gaps(X, 0.1), MKAUFS(6, nan_policy="omit")
    assert [set(fit.selected_) for fit in sweep(selector, X, {"beta": [1]})] == [set(range(6))]
    assert stability(selector, X, n_resamples=2)[:6].min() == 1
    ours, random, _ = compare([selector], X, y, network=True, n_runs=2, verbose=False).rows
    assert ours["test_accuracy"] > 0.9 > random["test_accuracy"]
    with pytest.raises(ValueError, match="NaN at row"):
        compare([MKAUFS(6)], X, verbose=False)


@pytest.mark.parametrize("options", [{"nan_policy": "omit"}, {"feature_groups": range(40)}, {}])
@pytest.mark.parametrize("alignment", ["normalized", "unnormalized"])
def test_the_other_alignments_say_what_they_lack(X, options, alignment):
    with pytest.raises(ValueError, match=f"does not support {next(iter(options), 'confounders')}"):
        KAUFS(3, alignment=alignment, **options).fit(X, confounders=None if options else X[:, 0])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("alignment", ["projected", "normalized", "unnormalized"])
@pytest.mark.parametrize("junk", [np.nan, np.inf, 1e300, "text"])
def test_an_excluded_column_may_hold_anything(X, junk, alignment):
    selector = KAUFS(6, alignment=alignment, exclude=[9], random_state=0)
    expected = selector.fit(X).transform(X)
    spoilt = X.astype(type(junk) if junk != "text" else object)
    spoilt[5::7, 9] = junk
    forms = [spoilt, pd.DataFrame(spoilt).infer_objects()]
    for form in forms if junk == "text" else [*forms, scipy.sparse.csr_array(spoilt)]:
        reduced = selector.fit_transform(form)
        assert np.array_equal(reduced.toarray() if hasattr(reduced, "nnz") else reduced, expected)
        assert np.isfinite(selector.reconstruct(reduced)).all()


def test_compare_ignores_an_excluded_column_of_text(X):
    frame = pd.DataFrame(X).add_prefix("g").assign(note="text")
    table = compare([KAUFS(3, exclude="note")], frame, verbose=False)
    assert [row["k"] for row in table.rows] == [3, 3, 41]


def test_transform_ignores_what_it_does_not_return(X):
    frame = pd.DataFrame(X).add_prefix("g")
    fit = MKAUFS(6).fit(frame)
    frame.loc[3, "g20"], frame["g21"] = np.nan, "text"
    assert np.array_equal(fit.transform(frame), X[:, :6])
    fit, unmeasured = fit.fit(X), np.where(np.arange(40) < 6, X, np.nan)
    for form in (unmeasured, torch.tensor(np.hstack([X[:, :6], with_gaps(X[:, 6:])]))):
        assert np.array_equal(fit.transform(form), X[:, :6])
    frame.loc[3, "g2"] = np.nan
    with pytest.raises(ValueError, match=r"NaN in column 2.*nan_policy"):
        MKAUFS(6).fit(frame.iloc[4:, :20]).transform(frame.iloc[:, :20])
