import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import run, torchrun
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import StandardScaler
from torch.optim import swa_utils
from torch.testing import assert_close

from torchkaufs import KAUFS, MKAUFS, FeatureSelector
from torchkaufs.kernels import Gaussian

VERSION_1 = Path(__file__).parents[1] / "data" / "selection_v1.json"
variants = pytest.mark.parametrize(
    "options",
    [{"mode": mode, "standardize": z} for mode in ("gather", "mask") for z in (False, True)],
)


@pytest.fixture
def fit(X):
    return KAUFS(8).fit(X)


@variants
def test_it_applies_the_selection_to_the_last_dimension(fit, X, options):
    values = StandardScaler().fit_transform(X) if options["standardize"] else X
    expected = fit.transform(values) if options["mode"] == "gather" else values * fit.get_support()
    layer = FeatureSelector.from_estimator(fit, **options)
    assert_close(layer(torch.tensor(X).view(4, 30, 40)), torch.tensor(expected).view(4, 30, -1))
    assert layer(torch.ones(40)).dtype == torch.float32
    assert layer.to(torch.bfloat16)(torch.ones(40).bfloat16()).dtype == torch.bfloat16
    assert layer.to("meta")(torch.ones(2, 40, device="meta")).is_meta
    assert not list(layer.parameters())


def test_gradients_reach_only_the_chosen_columns(fit):
    with torch.inference_mode():
        layer = FeatureSelector.from_estimator(fit, standardize=True)
    x = torch.zeros(40, dtype=torch.float64, requires_grad=True)
    layer(x).sum().backward()
    assert_close(x.grad, torch.tensor(fit.get_support() / fit.scale_))


@variants
def test_compile_export_and_state_dict(fit, X, options):
    layer, x = FeatureSelector.from_estimator(fit, **options), torch.tensor(X).float()
    assert_close(torch.compile(layer, fullgraph=True, backend="aot_eager")(x), layer(x))
    assert_close(torch.export.export(layer, (x,)).module()(x), layer(x))
    file = io.BytesIO()
    torch.save(torch.nn.Sequential(layer).state_dict(), file)
    for fresh in (FeatureSelector(), FeatureSelector(range(8), 40, mean=[0] * 8, scale=[1] * 8)):
        model = torch.nn.Sequential(fresh)
        model.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
        assert torch.equal(model(x), layer(x))


def test_bad_layers_and_inputs_are_refused():
    for indices, cause in [([0, 0], "distinct"), ([3], "from 0"), ([0.5], "integers")]:
        with pytest.raises(ValueError, match=cause):
            FeatureSelector(indices, 3)
    with pytest.raises(ValueError, match="expects 3 features"):
        FeatureSelector([0], 3)(torch.ones(2, 4))
    with pytest.raises(NotFittedError):
        FeatureSelector.from_estimator(KAUFS())


@variants
def test_a_saved_selection_loads_as_the_same_layer(X, tmp_path, options):
    frame = pd.DataFrame(X).add_prefix("gène")
    fit = MKAUFS(np.int64(4), kernels=[Gaussian(), X @ X.T], keep=np.array([9])).fit(frame)
    fit.save(tmp_path / "s.json")
    loaded, x = FeatureSelector.load(tmp_path / "s.json", **options), torch.tensor(X)
    assert torch.equal(loaded(x), FeatureSelector.from_estimator(fit, **options)(x))
    document = json.loads((tmp_path / "s.json").read_bytes())
    assert document["names"] == [f"gène{j}" for j in fit.selected_]
    assert document["parameters"]["kernels"] == [
        "Gaussian(sigma=None)",
        "matrix of shape (120, 120)",
    ]


def test_a_file_of_version_1_still_loads():
    layer = FeatureSelector.load(VERSION_1, standardize=True)
    assert layer(torch.tensor([9.0, 5.0, 9.0, 1.0])).tolist() == [2.0, 4.0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "newer.*Upgrade"),
        ({"version": "1"}, "'version'"),
        ({"format": "other"}, "not a torchkaufs selection"),
        ({"indices": [1, 1]}, "'indices'"),
        ({"indices": [1, 4]}, "'indices'"),
        ({"scale": [1.0, 0.0]}, "'scale'"),
        ({"mean": [float("nan"), 0.0]}, "'mean'"),
        ({"scores": [1.0]}, "'scores'"),
        (None, "not valid JSON"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, change, cause):
    text = VERSION_1.read_text()
    (tmp_path / "s.json").write_text(json.dumps(json.loads(text) | change) if change else text[:90])
    with pytest.raises(ValueError, match=cause):
        FeatureSelector.load(tmp_path / "s.json")


def test_a_failed_save_keeps_the_old_file(fit, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left")

    (tmp_path / "s.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(tmp_path / "s.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@variants
@pytest.mark.parametrize("dim", [0, 1, -3])
def test_it_keeps_the_bands_of_images(fit, X, options, dim):
    pixels = torch.tensor(X).view(4, 5, 6, 40)
    layer = FeatureSelector.from_estimator(fit, dim=dim, **options)
    expected = FeatureSelector.from_estimator(fit, **options)(pixels).movedim(-1, dim)
    blank = FeatureSelector()
    blank.load_state_dict(layer.state_dict())
    for same in (layer, blank):
        assert torch.equal(same(pixels.movedim(-1, dim)), expected)
    with pytest.raises(ValueError, match=f"40 features in dimension {dim}"):
        layer(pixels[0])


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_it_can_be_scripted(fit, X):
    layer, x = FeatureSelector.from_estimator(fit, standardize=True), torch.tensor(X)
    assert torch.equal(torch.jit.script(layer)(x), layer(x))


@pytest.fixture
def wide():
    indices = np.random.default_rng(0).choice(20_000_000, 50, replace=False)
    return FeatureSelector(indices, 20_000_000, mean=np.full(50, 1e5 + 0.1), scale=np.ones(50))


@pytest.mark.parametrize("decay", [0.9999, 0.999, 0.6])
@pytest.mark.parametrize("how", ["avg_fn", "multi_avg_fn"])
def test_weight_averaging_keeps_the_columns(wide, decay, how):
    average = {how: getattr(swa_utils, f"get_ema_{how}")(decay)}
    averaged = swa_utils.AveragedModel(wide, use_buffers=True, **average)
    for _ in range(200):
        averaged.update_parameters(wide)
        for mine, theirs in zip(
            *(m.state_dict().values() for m in (averaged.module, wide)), strict=True
        ):
            mine.copy_(decay * mine + (1 - decay) * theirs)  # as other libraries do it
    assert_close(averaged.module.state_dict(), wide.state_dict(), rtol=1e-12, atol=0)


@pytest.mark.parametrize("cast", ["half", "bfloat16"])
def test_low_precision_spares_the_statistics(cast):
    layer = FeatureSelector([1], 2, mean=[1e5 + 0.25], scale=[1e-3])
    for lowered in (getattr(layer, cast)(), layer.type(torch.float16)):
        assert lowered(torch.tensor([0, 1e5 + 0.5])).item() == 250
    assert layer.float().mean.dtype == torch.float32


def test_a_layer_built_on_the_meta_device(fit, X):
    x, real = torch.tensor(X), FeatureSelector.from_estimator(fit, standardize=True)
    with torch.device("meta"):
        layer, blank = FeatureSelector.from_estimator(fit, standardize=True), FeatureSelector()
        assert layer(torch.empty(3, 40)).shape == (3, 8)
    assert torch.equal(layer.to_empty(device="cpu")(x), real(x))
    for assign in (False, True):
        blank.to("meta").load_state_dict(real.state_dict(), assign=assign)
        assert torch.equal(blank(x), real(x))


@pytest.mark.parametrize("assign", [False, True])
def test_a_state_loaded_in_inference_mode_can_train(fit, assign):
    layer = FeatureSelector()
    with torch.inference_mode():
        state = FeatureSelector.from_estimator(fit, standardize=True).state_dict()
        layer.load_state_dict({name: value.clone() for name, value in state.items()}, assign=assign)
        layer.float()
    x = torch.zeros(40, requires_grad=True)
    layer(x).sum().backward()
    assert_close(x.grad, torch.tensor(fit.get_support() / fit.scale_).float())


def test_a_wrong_state_is_reported(wide):
    state = wide.state_dict()
    state["other"] = state.pop("indices")
    with pytest.raises(RuntimeError, match=r'(?s)Missing.*"indices".*Unexpected.*"other"'):
        FeatureSelector().load_state_dict(state)


def test_the_exported_graph_is_the_gather():
    graph = torch.export.export(FeatureSelector([2, 0], 3), (torch.ones(2, 3),)).graph
    calls = [str(node.target) for node in graph.nodes if node.op == "call_function"]
    assert [call for call in calls if "assert" not in call] == [
        "aten.to.dtype",
        "aten.index_select.default",
    ]


@variants
def test_fx_and_functional_call(fit, X, options):
    layer, x = FeatureSelector.from_estimator(fit, **options), torch.tensor(X)
    expected, state = layer(x), layer.state_dict()
    assert [value.dtype for value in state.values()][::3] == [torch.int64] * 2
    assert list(state) == ["indices", "mean", "scale", "layout"]
    assert torch.equal(torch.func.functional_call(layer, state, (x,), strict=True), expected)
    for model in (layer, torch.nn.Sequential(layer)):
        traced = torch.fx.symbolic_trace(model)
        assert torch.equal(traced(x), expected)
        with pytest.raises(ValueError, match="expects 40 features"):
            traced(x[:, 1:])
    assert list(layer.state_dict()) == list(state)


@pytest.mark.parametrize("x", [np.ones((2, 3)), [[1.0, 2, 3]], pd.DataFrame(np.ones((2, 3)))])
def test_input_that_is_no_tensor_is_called_that(x):
    with pytest.raises(TypeError, match=f"takes a tensor; got {type(x).__name__}"):
        FeatureSelector([0], 3)(x)


def test_buffers_that_were_rounded_behind_its_back_are_refused(wide):
    for buffer in wide.buffers():
        buffer.data = buffer.bfloat16()  # as the mixed precision of FSDP does
    with pytest.raises(RuntimeError, match="cannot hold its indices"):
        wide(torch.ones(1))


def test_loading_a_selection_imports_no_solver():
    code = f"import sys, torchkaufs; torchkaufs.FeatureSelector.load({str(VERSION_1)!r})"
    assert run("-c", code + "; print({'sklearn', 'cvxpy'} & set(sys.modules))") == "set()\n"


def test_two_ranks(tmp_path):
    assert torchrun(Path(__file__).with_name("parallel_worker.py"), tmp_path).count("done") == 2
