"""Every metric against scikit-learn's, on the rows' own weights and on resamples of them."""

import warnings

import numpy as np
import pytest
from helpers import drawing, normal
from numpy.testing import assert_allclose
from sklearn import metrics

from torchkaufs._input.known.target import Target
from torchkaufs.evaluation._formulas import concordance
from torchkaufs.evaluation._resampling import Resamples, block_length
from torchkaufs.evaluation._scorers import probabilities
from torchkaufs.evaluation._scoring import Metric

N = 90
WEIGHTS = drawing(1).uniform(0.2, 3, N)
W = WEIGHTS[:, None] * np.column_stack([np.ones(N), drawing(2).poisson(1, (N, 3))])
OF_LABELS = {
    "accuracy": metrics.accuracy_score,
    "balanced_accuracy": metrics.balanced_accuracy_score,
    "matthews_corrcoef": metrics.matthews_corrcoef,
}
PER_CLASS = {
    "precision": metrics.precision_score,
    "recall": metrics.recall_score,
    "f1": metrics.f1_score,
    "jaccard": metrics.jaccard_score,
}


def classes(c):
    y = np.arange(N) % 7 % c
    return y, (np.eye(c)[y] + normal(N, c)).round(1)  # with ties


def check(name, y, estimate, oracle, pos_label=None, kind="classes", weights=W):
    target = Target.of(y, kind)
    ours = Metric(name, target, pos_label).under(weights, estimate, target)
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(ours, [oracle(w) for w in weights.T], atol=1e-9, err_msg=name)


@pytest.mark.parametrize("c", [2, 4])
def test_metrics_of_predicted_classes(c):
    y, estimate = classes(c)
    said = estimate.argmax(1)
    for name, f in OF_LABELS.items():
        check(name, y, estimate, lambda w, f=f: f(y, said, sample_weight=w))
    for name, f in PER_CLASS.items():
        check(name, y, estimate, lambda w, f=f: f(y == 0, said == 0, sample_weight=w), pos_label=0)
        for mean in ("macro", "micro", "weighted"):
            oracle = lambda w, f=f, mean=mean: f(y, said, average=mean, sample_weight=w)  # noqa: E731
            check(f"{name}_{mean}", y, estimate, oracle)


def test_likelihood_ratios():
    y, estimate = classes(2)
    ratios = lambda w: metrics.class_likelihood_ratios(y, estimate.argmax(1), sample_weight=w)  # noqa: E731
    check("positive_likelihood_ratio", y, estimate, lambda w: ratios(w)[0])
    check("neg_negative_likelihood_ratio", y, estimate, lambda w: -ratios(w)[1])


def test_metrics_of_ranks_and_probabilities():
    y, estimate = classes(3)
    hot = np.eye(3)[y]
    auc = metrics.roc_auc_score
    precision = metrics.average_precision_score
    check("roc_auc_ovr", y, estimate, lambda w: auc(hot, estimate, sample_weight=w))
    check(
        "roc_auc_ovr_weighted",
        y,
        estimate,
        lambda w: auc(hot, estimate, average="weighted", sample_weight=w),
    )
    check("average_precision", y, estimate, lambda w: precision(hot, estimate, sample_weight=w))
    of_last = lambda w: precision(y == 2, estimate[:, 2], sample_weight=w)  # noqa: E731
    check("average_precision", y, estimate, of_last, pos_label=2)
    p = probabilities(estimate)
    check("neg_log_loss", y, estimate, lambda w: -metrics.log_loss(y, p, sample_weight=w))


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("neg_mean_absolute_error", metrics.mean_absolute_error),
        ("neg_mean_squared_error", metrics.mean_squared_error),
        ("neg_root_mean_squared_error", metrics.root_mean_squared_error),
        ("neg_mean_absolute_percentage_error", metrics.mean_absolute_percentage_error),
    ],
)
def test_errors_of_numbers(name, oracle):
    y = normal(N, 2)
    estimate = y + normal(N, 2, 1)
    check(name, y, estimate, lambda w: -oracle(y, estimate, sample_weight=w), kind="numbers")


def test_r2_of_several_columns_in_any_units():
    y = normal(N, 30) * np.logspace(-6, 6, 30) + 1e7
    estimate = y + normal(N, 30, 1) * y.std(0) * np.linspace(0, 1, 30)
    oracle = lambda w: metrics.r2_score(y, estimate, sample_weight=w)  # noqa: E731
    check("r2", y, estimate, oracle, kind="numbers", weights=W[:, :1])


def test_a_scorer_without_weights_gets_repeated_rows():
    y, estimate = classes(3)
    counts = (W / WEIGHTS[:, None]).round()

    def oracle(count):
        rows = np.arange(N).repeat(count.astype(int))
        return metrics.adjusted_rand_score(y[rows], estimate[rows].argmax(1))

    check("adjusted_rand_score", y, estimate, oracle, weights=counts)
    with pytest.raises(ValueError, match="cannot weigh rows"):
        Metric("adjusted_rand_score", Target.of(y), sample_weight=WEIGHTS)


def test_concordance_is_a_weighted_count_of_pairs(rng):
    event = rng.random(N) < 0.6
    time = rng.integers(12, size=N)
    risk = (normal(N, 1)[:, 0] - time / 4).round(1)
    is_known = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    credit = (np.sign(risk[:, None] - risk) + 1) / 2
    expected = [(w @ (is_known * credit) @ w) / (w @ is_known @ w) for w in W.T]
    assert_allclose(concordance(W, np.c_[event, time], risk), expected, atol=1e-5)


def test_the_error_of_a_mean_is_that_of_its_units():
    of_groups = normal(100, 1)[:, 0]
    groups = np.arange(100).repeat(6)
    resamples = Resamples(groups, groups % 5, np.ones(600), None, True, 0)
    score = resamples.score(lambda W: of_groups[groups] @ W / W.sum(0))
    assert resamples.n_effective == pytest.approx(100)
    assert score.error_of_rows == pytest.approx(of_groups.std() / 10, rel=0.15)
    of_folds = of_groups.reshape(20, 5).mean(0)
    assert score.error_of_folds == pytest.approx(of_folds.std(ddof=1) / 5**0.5)


def test_only_a_slow_series_has_blocks():
    assert block_length(normal(2000, 1)) == 1
    assert block_length(normal(2000, 1).cumsum(0)) > 100
