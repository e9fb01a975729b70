import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SELECTORS, make, planted
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator

from torchkaufs import KAUFS, MKAUFS
from torchkaufs.kernels import Gaussian

ESTIMATORS = [
    *map(make, SELECTORS),
    KAUFS(alignment="unnormalized"),
    MKAUFS(init="random"),
    KAUFS(nan_policy="omit"),
    KAUFS(supervised=True),
    MKAUFS(supervised=True),
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("estimator", "check"),
    [pair for estimator in ESTIMATORS for pair in estimator_checks_generator(estimator)],
    ids=lambda value: getattr(getattr(value, "func", type(value)), "__name__", None),
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_grid_search_over_a_pipeline():
    X, y = planted()
    pipeline = make_pipeline(MKAUFS(), LogisticRegression())
    search = GridSearchCV(pipeline, {"mkaufs__n_features_to_select": [1, 6]}, cv=3).fit(X, y)
    assert search.best_params_ == {"mkaufs__n_features_to_select": 6}
    assert search.best_score_ > 0.95


def test_labels_are_ignored():
    X, y = planted()
    assert np.array_equal(MKAUFS(9).fit(X, y).scores_, MKAUFS(9).fit(X).scores_)


def test_names_output_clone_and_pickle(X):
    frame = pd.DataFrame(X).add_prefix("gene").set_axis(range(5, 125))
    fit = clone(KAUFS(6, kernel=Gaussian())).set_output(transform="pandas").fit(frame)
    saved = pickle.dumps(fit)
    pd.testing.assert_frame_equal(
        pickle.loads(saved).transform(frame), frame.loc[:, fit.get_support()]
    )
    assert len(saved) < X.nbytes / 4  # neither X nor a kernel stays on the estimator
    assert not hasattr(fit.fit(X), "feature_names_in_")


def test_verbose_draws_progress_on_standard_error(X, capsys):
    KAUFS(3).fit(X)
    assert capsys.readouterr() == ("", "")
    fit = KAUFS(3, verbose=True).fit(X)
    out, err = capsys.readouterr()
    assert not out
    assert f"{fit.n_iter_}/300" in err
