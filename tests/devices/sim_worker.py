"""Whole fits on the simulated device, for test_devices.py. It writes each failure as JSON."""

import json
import sys
import traceback
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
import torch
from helpers import SELECTORS, make, normal, planted
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.feature_selection import VarianceThreshold
from sklearn.metrics.pairwise import rbf_kernel
from torch.utils.data import DataLoader, TensorDataset

from torchkaufs import KAUFS, MKAUFS, FeatureSelector, alignment_curve, explain, stability, sweep
from torchkaufs._core.precision import full_precision
from torchkaufs._input import dense, opening
from torchkaufs.evaluation import choose_k, compare, report
from torchkaufs.functional import select
from torchkaufs.kernels import diffusion_kernels, paper_kernels

X, LABELS = planted()
X = X.clip(min=0).astype(np.float32)
WIDE = planted(300, 2000, 90)[0].astype(np.float32)
MPS = {"float64": False, "missing": {"_linalg_eigh", "linalg_qr"}}
CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def there(values):
    return torch.tensor(values).to("sim")


FORMS = {
    "tensor": lambda X: (there(X), None),
    "NumPy": lambda X: (X, "sim"),
    "sparse": lambda X: (scipy.sparse.csr_array(X), "sim"),
    "loader": lambda X: (DataLoader(there(X).split(32), batch_size=None), None),
    "host loader": lambda X: (DataLoader(TensorDataset(torch.tensor(X)), 32), "sim"),
}


def whole_fit(make_selector, form, X=X, **simulation):
    expected = make_selector().fit(X)
    with Simulated(**simulation) as sim:
        data, device = FORMS[form](X)
        fit = make_selector().set_params(device=device).fit(data)
        uploads = sim.uploads.total()
        reduced, layer = fit.transform(there(X)), FeatureSelector.from_estimator(fit).to("sim")
        assert reduced.device.type == "sim"
        assert_allclose(reduced.cpu(), layer(there(X)).cpu())
    assert sim.launches.total() > 20
    assert fit.selected_.tolist() == expected.selected_.tolist()
    assert_allclose(
        [fit.mean_, fit.scale_], [expected.mean_, expected.scale_], rtol=1e-5, atol=1e-6
    )
    return uploads


for form in FORMS:
    for name in SELECTORS:
        CASES[f"{name}, {form}"] = partial(whole_fit, partial(make, name, 6), form)
    CASES[f"no float64, {form}"] = partial(whole_fit, partial(MKAUFS, 9), form, WIDE, **MPS)
for name, options in {
    "unnormalized": {"alignment": "unnormalized", "max_iter": 2},
    "sampled and constrained": {"max_samples": 70, "keep": [9], "exclude": [0]},
    "groups": {"feature_groups": np.arange(40) // 3, "keep": [20]},
    "costs": {"feature_costs": 1 + np.arange(40) % 4, "budget": 9},
    "costs of groups": {"feature_groups": np.arange(40) // 4, "feature_costs": range(1, 11)},
    "a random start": {"init": "random"},
    "a given start": {"init": (np.ones((40, 6)), np.ones((6, 40)))},
    "a sampled matrix": {"kernels": [X @ X.T, "gaussian"], "max_samples": 70},
    "a kernel of scikit-learn": {"kernels": rbf_kernel},
}.items():
    CASES[name] = partial(whole_fit, partial(MKAUFS, 6, random_state=0, **options), "tensor")


for form in ("tensor", "sparse", "loader"):
    gappy = np.where(normal(120, 40) > 1, np.nan, X)
    CASES[f"gaps, {form}"] = partial(
        whole_fit, partial(MKAUFS, 6, nan_policy="omit"), form, gappy, **MPS
    )


for name, options in {
    "polynomial": {"kernels": ["polynomial"]},
    "the paper's kernels": {"kernels": "paper"},
    "a matrix and a function": {"kernels": [X @ X.T, rbf_kernel]},
    "normalized": {"alignment": "normalized"},
}.items():
    selector = partial(MKAUFS, 6, **options)
    CASES[f"no float64, {name}"] = partial(whole_fit, selector, "tensor", float64=False)

DIRTY = X + 10
DIRTY[5] *= 1000
DIRTY[9, 2] = -9999
for form in ("tensor", "sparse", "loader"):
    CASES[f"outliers, {form}"] = partial(whole_fit, partial(MKAUFS, 6), form, DIRTY, **MPS)


@case
def what_a_device_lacks_is_named_or_not_needed():
    fit = MKAUFS(6).fit(X)
    layer = FeatureSelector.from_estimator(fit, standardize=True, mode="mask")
    with Simulated(float64=False, missing={"index_copy", "_embedding_bag_forward_only"}):
        assert_allclose(layer(there(X)).cpu(), layer(torch.tensor(X)), atol=1e-5)
        reduced = fit.transform(there(X))
        assert fit.reconstruct(reduced).device.type == "sim"
        spread = fit.inverse_transform(reduced)
        assert spread.device.type == "sim"
        assert_allclose(spread.cpu(), X * fit.get_support())
        with pytest.raises(NotImplementedError, match=r"MPS needs torch 2\.10"):
            MKAUFS(6).fit(there(np.float32(normal(500, 9))))  # enough rows for a sparse graph
        with pytest.raises(ValueError, match="has no float64"):
            KAUFS(6, alignment="unnormalized").fit(there(X))
    with Simulated(float64=False):
        assert compare([KAUFS(4)], there(X), LABELS, n_runs=2, verbose=False).rows[0]["nn"] > 0.9


@case
def confounders_may_be_on_the_device_too():
    batch = np.arange(120) % 2
    expected = MKAUFS(9).fit(X, confounders=batch).selected_.tolist()
    with Simulated(**MPS):
        for data, device in (FORMS[form](X) for form in ("tensor", "sparse")):
            fit = MKAUFS(9, device=device).fit(data, confounders=there(batch))
            assert fit.selected_.tolist() == expected
        layer = FeatureSelector.from_estimator(fit, standardize=True).to("sim")
        assert_allclose(layer(there(X)).cpu().std(0, correction=0), 1, rtol=1e-5)


@case
def targets_may_be_on_the_device_too():
    few = np.where(np.arange(120) < 30, LABELS, np.nan).astype(np.float32)
    for y in (LABELS, few, X[:, 9:12] @ normal(3, 100).astype(np.float32)):
        expected = MKAUFS(5, supervised=True).fit(X, y).selected_.tolist()
        with Simulated(**MPS):
            pairs = DataLoader(TensorDataset(torch.tensor(X), torch.tensor(y)), 32)
            for given in ((there(X), there(y)), (pairs,)):
                fit = MKAUFS(5, supervised=True, device="sim").fit(*given)
                assert fit.selected_.tolist() == expected


@case
def units_do_not_matter_in_float32():
    pixels = np.round(X * 20)
    units = 2.0 ** np.linspace(-100, 100, 40).round()
    expected = MKAUFS(9).fit(pixels).selected_.tolist()
    with Simulated(**MPS):
        for form in (pixels + 1e7, np.float32(pixels * units), np.uint8(pixels), np.int64(pixels)):
            assert MKAUFS(9).fit(there(form)).selected_.tolist() == expected
    with Simulated():
        assert MKAUFS(9).fit(there(np.int64(pixels) + 10**12)).selected_.tolist() == expected


def under_tf32(switch, read):
    tiled = np.tile(normal(100, 10) > 0, 3).astype(np.float32)
    expected = MKAUFS(20).fit(WIDE).selected_.tolist()
    switch(True)
    try:
        with Simulated(tf32=True):
            before, rounded = read(), there(tiled + 1e-4) @ there(tiled.T)
            for name in ("MKAUFS", "normalized", "VarianceSelector"):
                assert len(set(make(name, 10).fit(there(tiled)).selected_ % 10)) == 10
            assert MKAUFS(20).fit(there(WIDE)).selected_.tolist() == expected
            assert read() == before
            assert torch.equal(there(tiled + 1e-4) @ there(tiled.T), rounded)
            switch(False)
            assert not torch.equal(there(tiled + 1e-4) @ there(tiled.T), rounded)
    finally:
        switch(False)


def newer_setting(owner):
    def switch(on):
        torch.backends.cuda.matmul.fp32_precision = "none"
        owner.fp32_precision = "tf32" if on else "none"

    return partial(under_tf32, switch, lambda: owner.fp32_precision)


CASES["TF32 for everything"] = newer_setting(torch.backends)
CASES["TF32 for CUDA"] = newer_setting(torch.backends.cuda.matmul)
CASES["TF32 by the older setting"] = partial(
    under_tf32,
    lambda on: torch.set_float32_matmul_precision("high" if on else "highest"),
    torch.get_float32_matmul_precision,
)


@case
def settings_that_disagree_are_switched_off_and_restored():
    matmul = torch.backends.cuda.matmul
    torch.set_float32_matmul_precision("medium")
    matmul.allow_tf32 = True
    try:
        with full_precision():
            assert not matmul.allow_tf32
        assert matmul.allow_tf32
        assert torch.backends.mkldnn.matmul.fp32_precision == "bf16"
    finally:
        torch.set_float32_matmul_precision("highest")


def uploaded(selector, capacity):
    """In multiples of WIDE, on a card of `capacity` times its size."""
    free = mock.Mock(return_value=int(capacity * WIDE.nbytes))
    with mock.patch.object(dense, "capacity", free), mock.patch.object(opening, "capacity", free):
        return whole_fit(selector, "NumPy", WIDE) / WIDE.nbytes


@case
def plans_go_by_free_and_cached_memory():
    large = np.tile(WIDE, 4)
    with Simulated(free=large.nbytes) as tight:
        MKAUFS(5, device="sim").fit(large)
        with pytest.raises(MemoryError, match="the sim:0 has"):
            MKAUFS(5, kernels="paper", alignment="normalized").fit(there(normal(900, 9)))
    with Simulated(free=large.nbytes, cached=4 * large.nbytes) as roomy:
        MKAUFS(5, device="sim").fit(large)
    assert roomy.uploads.total() < 1.5 * large.nbytes < tight.uploads.total()


@case
def deterministic_algorithms_are_enough():
    torch.use_deterministic_algorithms(True)
    try:
        with Simulated():
            with pytest.raises(RuntimeError, match="deterministic"):
                there(X).median(0)
            for kernel in (*paper_kernels(), *diffusion_kernels()):
                assert_allclose(kernel(there(X)).cpu(), kernel(torch.tensor(X)), atol=1e-3)
            for name in SELECTORS:
                make(name, 6).fit(there(X))
            MKAUFS(6, alignment="unnormalized", kernels="diffusion", max_iter=2).fit(there(X))
            assert choose_k(MKAUFS(4, supervised=True), there(X), LABELS).k <= 4
    finally:
        torch.use_deterministic_algorithms(False)


@case
def host_data_is_uploaded_once_if_it_fits():
    assert 1 < uploaded(partial(MKAUFS, 20), 3) < 1.4


@case
def uploads_do_not_grow_with_k_if_it_does_not():
    few, many = (uploaded(partial(MKAUFS, k), 1) for k in (35, 55))
    assert 2 < few < many < few + 0.5 < 16
    normalized = partial(KAUFS, alignment="normalized", max_iter=0)
    few, many = (uploaded(partial(normalized, k), 1) for k in (10, 30))
    assert many < few + 0.5


@case
def a_loader_takes_a_few_launches_for_each_batch():
    counts = []
    for n in (1280, 2560):
        with Simulated() as sim:
            loader = FORMS["loader"](normal(n, 20).astype(np.float32))[0]
            KAUFS(2, max_samples=100, max_iter=0).fit(loader)
        counts.append(sim.launches.total())
    assert counts[1] - counts[0] <= 3 * 40


@case
def a_default_fit_makes_few_launches_and_syncs():
    faces = (normal(165, 20) @ normal(20, 4096, 1) + normal(165, 4096, 2)).astype(np.float32)
    faces[1] = faces[0]  # as in Yale64
    with Simulated() as sim:
        MKAUFS(50).fit(there(faces))
    assert sim.launches.total() <= 2300, sim.launches.total()
    assert sim.syncs.total() <= 16, sim.syncs
    assert not sim.doubles.total(), sim.doubles


@case
def the_function_makes_few_launches_and_waits_only_for_eigenproblems():
    for shape in [(165, 4096), (3000, 784)]:
        data = (normal(shape[0], 20) @ normal(20, shape[1], 1) + normal(*shape, 2)).astype("f")
        with Simulated() as sim:
            result = select(torch.tensor(data).to("sim", non_blocking=True), 50)
        assert {part.device.type for part in result} == {"sim"}
        assert sim.launches.total() <= 2200, sim.launches.total()
        assert [name for name, _ in sim.syncs.elements()] == ["_linalg_eigh"] * 2, sim.syncs
        assert not sim.doubles.total(), sim.doubles


@case
def the_function_with_labels_waits_no_more():
    with Simulated() as sim:
        data = torch.tensor(WIDE).to("sim", non_blocking=True)
        result = select(data, 12, data[:, 500], sample_weight=data[:, 9].abs())
        assert {name for name, _ in sim.syncs} == {"_linalg_eigh"}, sim.syncs
        assert result.indices.cpu()[0] == 500


@case
def an_array_is_checked_and_scaled_on_the_device():
    with Simulated() as sim:
        MKAUFS(20, device="sim").fit(WIDE)
    places = {where.split(":")[0] for _, where in sim.launches}
    assert places >= {"_core/moments.py", "_projected/scaling.py", "_fitting/decoder.py"}
    assert sim.syncs.total() <= 16, sim.syncs


@case
def the_tools_take_device_tensors():
    with Simulated():
        data, fit = there(X), MKAUFS(4).fit(X)
        assert_allclose(alignment_curve(fit, data), alignment_curve(fit, X), rtol=1e-4)
        assert stability(fit, data, n_resamples=2, random_state=0)[:6].sum() == 4
        assert len(list(sweep(fit, data, {"alpha": [1, 2]}))) == 2
        rebuilt = fit.reconstruct(fit.transform(data))
        assert rebuilt.device.type == "sim"
        assert_allclose(rebuilt.cpu(), fit.reconstruct(fit.transform(X)), atol=1e-5)
        here, expected = (explain(fit, form).to_frame() for form in (data, X))
        assert_allclose(here[["correlation", "r2"]], expected[["correlation", "r2"]], atol=1e-4)
        assert choose_k(fit, data, there(LABELS)).k == choose_k(fit, X, LABELS).k
        with TemporaryDirectory() as folder:
            report(fit, data, Path(folder, "page.html"), LABELS)
        frame = fit.set_output(transform="pandas").transform(data)
        assert np.array_equal(frame, X[:, fit.get_support()])
        table = compare([KAUFS(4), VarianceThreshold(1)], data, LABELS, n_runs=2, verbose=False)
        assert table.rows[0]["nn"] > 0.9


@case
def categorical_columns():
    coded = X.copy()
    coded[:, 0] = 2 * LABELS + (X[:, 39] > 0)
    coded[:, 20] = np.arange(120) % 7
    for options in ({}, {"supervised": True, "feature_costs": 1 + np.arange(40) % 2}):
        selector = MKAUFS(5, categorical_features=[0, 20], **options)
        expected = clone(selector).fit(coded, LABELS)
        with Simulated():
            data = there(coded)
            fit = selector.fit(data, LABELS)
            assert fit.selected_.tolist() == expected.selected_.tolist()
    selector = MKAUFS(5, categorical_features=[0, 20], supervised=True)
    for form in FORMS:
        whole_fit(partial(MKAUFS, 5, categorical_features=[0, 20]), form, coded, **MPS)
    with Simulated(), TemporaryDirectory() as folder:
        report(selector, there(coded), Path(folder, "page.html"), LABELS)


if __name__ == "__main__":
    from simdevice import Simulated

    warnings.simplefilter("ignore")
    failures = {}
    for name in sys.argv[2:] or CASES:
        try:
            CASES[name]()
            failures[name] = None
        except (Exception, pytest.fail.Exception):
            failures[name] = traceback.format_exc()
    Path(sys.argv[1]).write_text(json.dumps(failures))
