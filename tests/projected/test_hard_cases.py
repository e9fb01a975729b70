"""Inputs that are easy to get wrong without a sign, for the function and the estimator alike."""

import warnings

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse
import torch
from helpers import drawing, normal, planted, run
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from torch.utils._python_dispatch import TorchDispatchMode

from torchkaufs import KAUFS, MKAUFS
from torchkaufs._core import memory
from torchkaufs._fitting import alignment
from torchkaufs.functional import select
from torchkaufs.kernels import Diffusion


def by_function(X, k, y=None, weights=None):
    if y is not None:
        y = torch.tensor(y) if y.dtype.kind == "f" else torch.eye(y.max() + 1)[y]
    weights = None if weights is None else torch.tensor(weights)
    return set(select(torch.tensor(X), k, y, sample_weight=weights).indices.tolist())


def by_estimator(X, k, y=None, weights=None):
    return set(MKAUFS(k, supervised=y is not None).fit(X, y, weights).selected_)


both = pytest.mark.parametrize("picks", [by_function, by_estimator])


@both
def test_a_few_rows_among_many_of_weight_zero(picks):
    X = normal(64, 150)
    X[:4, :10] += 12
    assert picks(X, 10, weights=np.arange(64) < 8) == set(range(10))


@both
@pytest.mark.parametrize("share", [0.03, 0.0005])
def test_a_rare_class_among_many_rows(picks, share):
    X = normal(200_000, 20).astype(np.float32)
    y = (drawing(1).random(200_000) < share).astype(int)
    X[np.ix_(y == 1, [13, 17])] += 2
    assert picks(X, 2, y) == {13, 17}


@both
def test_a_few_labels_among_many_rows(picks):
    X = normal(60_000, 20).astype(np.float32)
    y = np.where(np.arange(60_000) % 300 == 0, X[:, 13] + X[:, 17], np.nan)
    assert picks(X, 2, y) == {13, 17}


@both
def test_a_few_heavy_rows_among_many_decide(picks):
    X = normal(100_000, 20).astype(np.float32)
    is_heavy = np.arange(100_000) % 1000 == 0
    y = np.where(is_heavy, X[:, 5] + X[:, 6], X[:, 13] + X[:, 14])
    assert picks(X, 2, y, np.where(is_heavy, 10_000, 1)) == {5, 6}


@both
def test_the_weights_of_repeated_rows_add_up(picks):
    first = planted(90, 12, gap=6)[0]
    X = np.vstack([first, planted(90, 12, seed=1, gap=6)[0][:, ::-1]])
    is_first = np.arange(180) < 90
    weights = np.r_[np.where(is_first, 1, 3), np.where(is_first, 200, 1)]
    twice = np.tile(X, (2, 1))
    expected = picks(X, 6, weights=weights[:180] + weights[180:])
    assert picks(twice, 6, weights=weights) == expected == set(range(6))
    assert picks(twice[::-1].copy(), 6, weights=weights[::-1].copy()) == expected


@both
def test_large_offsets_are_removed_before_rounding(picks):
    X = normal(500, 20).astype(np.float32)
    assert picks(X, 2, 1.7e9 + 5 * (X[:, 1] + X[:, 4]).astype(float)) == {1, 4}
    integers = np.round(3 * planted(150, 40, gap=6)[0]).astype(np.int64)
    assert picks(integers + 10**9, 6) == set(range(6))


@both
@pytest.mark.parametrize("spread", [0, 1])
def test_cells_that_the_labels_explain_are_no_outliers(picks, spread):
    X = normal(1000, 40)
    y = np.where(np.arange(1000) < 15, 2, np.arange(1000) % 2)
    X[y == 1, :4] += 2
    X[:15, 21] = 1000 + spread * X[:15, 21]
    assert 21 in picks(X, 3, y)


def test_the_same_cells_are_outliers_if_the_labels_do_not_explain_them():
    X = normal(1000, 40)
    X[:15, 21] = 1000
    with pytest.warns(UserWarning, match="1000 is far from the others in column 21"):
        by_estimator(X, 3, np.arange(1000) % 2)


class LargestTensor(TorchDispatchMode):
    size = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor):
            self.size = max(self.size, result.numel())
        return result


@both
@pytest.mark.parametrize("n_known", [120, 60])
def test_a_wide_y_is_never_multiplied_by_itself(picks, n_known):
    X = normal(120, 30)
    y = X[:, 7:9] @ normal(2, 3000, 1) + normal(120, 3000, 2)
    y[n_known:] = np.nan
    with LargestTensor() as largest:
        assert picks(X, 2, y) == {7, 8}
    assert y.size <= largest.size <= 2 * y.size


@pytest.mark.parametrize("n", [50, 300, 5000])
@pytest.mark.parametrize("n_used", [0, 1])
def test_scores_are_finite_with_no_rows_to_go_by(n, n_used):
    X = torch.tensor(normal(n, 9))
    y = torch.eye(3)[torch.arange(n) % 3]
    result = select(X, 9, y, sample_weight=torch.arange(n) < n_used)
    assert sorted(result.indices.tolist()) == list(range(9))
    assert result.scores.isfinite().all()
    assert result.shares.isfinite().all()


@both
@pytest.mark.parametrize("k", [60, 288])
def test_many_picks_rebuild_smooth_images_as_well_as_random_columns_do(picks, k):
    images = scipy.ndimage.gaussian_filter(normal(900, 576).reshape(-1, 24, 24), (0, 1.2, 1.2))
    X = images.reshape(900, -1) / images.std()

    def left(columns):
        model = Ridge(1e-3).fit(X[:700, columns], X[:700])
        return np.square(model.predict(X[700:, columns]) - X[700:]).mean()

    at_random = np.mean([left(drawing(seed).permutation(576)[:k]) for seed in range(3)])
    assert left(list(picks(X[:700], k))) < at_random


@pytest.mark.parametrize("max_iter", [1, 5, 13, 24])
def test_the_limit_on_updates_holds_and_their_count_is_true(max_iter, monkeypatch):
    inverted = []
    inv_ex = torch.linalg.inv_ex
    monkeypatch.setattr(torch.linalg, "inv_ex", lambda A: inverted.append(A) or inv_ex(A))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = MKAUFS(200, max_iter=max_iter, tol=0).fit(normal(80, 400))
    assert fit.n_iter_ == len(fit.objective_history_) == len(inverted) <= max_iter
    is_cut_short = fit.n_iter_ < MKAUFS(200, tol=0).fit(normal(80, 400)).n_iter_
    assert fit.stop_reason_ == ("max_iter" if is_cut_short else "converged")
    assert [f"max_iter={max_iter} " in str(each.message) for each in caught] == [
        True
    ] * is_cut_short


@pytest.mark.parametrize("seed", range(10))
def test_a_few_repeated_rows_show_no_outliers(seed):
    X = normal(8, 2000, seed)
    assert_allclose(MKAUFS(5).fit(X.repeat(4, axis=0)).mean_, X.mean(0))


def test_a_whitened_metric_has_as_many_components_as_it_is_given():
    X = normal(400, 150)
    scores = [
        KAUFS(5, kernel=Diffusion("whitened", n_components=n)).fit(X).scores_ for n in (48, 100)
    ]
    assert not np.allclose(*scores, atol=0.01)


def test_a_refit_that_raises_leaves_the_last_fit_whole(X):
    selector = MKAUFS(3, supervised=True).fit(X, X[:, 7] + X[:, 8])
    before = dict(vars(selector))
    with pytest.raises(UserWarning, match="nearly is the target"):
        selector.fit(X[:, :20], X[:, 9])
    assert vars(selector).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(selector).items())
    with pytest.raises(ConvergenceWarning):
        selector.set_params(max_iter=1).fit(X[:, :20], X[:, 7] + X[:, 8])
    assert selector.W_ is before["W_"]


def test_a_subclass_with_a_required_argument_takes_unequal_costs(X):
    class Panel(MKAUFS):
        def __init__(self, prices):
            super().__init__(3, feature_costs=prices)
            self.prices = prices

    prices = 1 + np.arange(40) % 3
    expected = MKAUFS(3, feature_costs=prices).fit(X).selected_
    assert Panel(prices).fit(X).selected_.tolist() == expected.tolist()


def test_the_function_imports_only_torch_and_numpy():
    others = "{'sklearn', 'scipy', 'pandas', 'cvxpy', 'pyarrow', 'narwhals'}"
    code = f"import sys, torchkaufs.functional; print(sorted({others} & sys.modules.keys()))"
    assert run("-c", code).strip() == "[]"


def test_too_little_memory_gets_a_true_size_and_a_remedy_that_helps(monkeypatch):
    for module in (memory, alignment):
        monkeypatch.setattr(module, "capacity", lambda device: 10**7)
    X = planted(3000, 20)[0]
    with pytest.raises(MemoryError, match=r"3,000 rows would take 24 MB .* has 10 MB") as error:
        MKAUFS(3).fit(X)
    fewer = int(str(error.value).partition("max_samples=")[2].split()[0])
    assert set(MKAUFS(3, max_samples=fewer).fit(X).selected_) <= set(range(6))


@pytest.mark.parametrize("pick", [by_function, by_estimator])
@pytest.mark.parametrize("n", [4000, 50_000])
def test_a_number_that_is_seldom_other_than_zero_keeps_its_columns(pick, n):
    for seed in range(4):
        X = normal(n, 20, seed)
        X[:8, [5, 6]] = 2 + 0.2 * X[:8, [5, 6]]
        y = np.where(np.arange(n) < 8, drawing(seed).uniform(1, 3, n), 0)
        assert pick(X, 2, y) == {5, 6}


@pytest.mark.parametrize("pick", [by_function, by_estimator])
def test_a_rare_indicator_is_a_rare_class(pick):
    X = normal(100_000, 20)
    X[:60, [13, 17]] += 3
    assert pick(X, 2, 1.0 * (np.arange(len(X)) < 60)) == {13, 17}


def test_an_indicator_is_the_same_as_its_two_classes():
    X = normal(600, 40)
    y = (X[:, :8].sum(axis=1) > 3).astype(int)
    assert by_function(X, 10, y.astype(float)) == by_function(X, 10, y)


@pytest.mark.parametrize("names", [("common", "rare"), ("rare", "common")])
def test_a_rare_class_is_sampled_in_any_column_of_y(names):
    X = normal(100_000, 20)
    X[:60, [13, 17]] += 3
    parts = {"common": X[:, 2] > 0, "rare": np.arange(len(X)) < 60}
    assert by_estimator(X, 3, {name: parts[name] for name in names}) == {2, 13, 17}


@pytest.mark.parametrize("pick", [by_function, by_estimator])
def test_the_rows_that_weigh_the_most_are_not_clipped(pick):
    X = normal(3000, 20)
    y = X[:, 13] + X[:, 14]
    y[:50] = 20 + X[:50, 5] + X[:50, 6]
    assert pick(X, 2, y, np.where(np.arange(3000) < 50, 1e6, 1)) == {5, 6}


@pytest.mark.parametrize("pick", [by_function, by_estimator])
def test_a_marker_of_several_classes_is_no_sentinel(pick):
    X = normal(2000, 40)
    y = np.arange(2000) % 20
    X[y < 5, 21] = 1000
    assert pick(X, 1, y) == {21}


@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csr_array])
def test_missing_cells_do_not_let_a_batch_back_in(container):
    rng = drawing(1)
    X = normal(1000, 40)
    batch = rng.integers(2, size=1000)
    X[:, :10] += 8 * batch[:, None]
    X[:, 20:24] += rng.choice([-1, 1], (1000, 1))
    X[rng.random(1000) < 0.3, :10] = np.nan
    selector = MKAUFS(4, nan_policy="omit").fit(container(X), confounders=batch)
    assert set(selector.selected_) == {20, 21, 22, 23}
