"""What each release saved, from fits on the fixture X. The files are never edited."""

import gzip
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SHIFT, planted
from numpy.testing import assert_allclose
from sklearn.base import clone

from torchkaufs import FeatureSelector
from torchkaufs.functional import SelectResult

DATA = Path(__file__).parent / "data"
NAMES = {
    "0.1": ["MKAUFS", "KAUFS", "whitened", "random start", "unnormalized", "LaplacianScore"],
    "0.2": ["MKAUFS", "KAUFS", "groups", "kernel objects", "normalized", "unnormalized"],
}
NAMES["0.2"] += ["DRFSMFMR", "KMFFS", "LSCAE", "SCFS", "VCSDFS", "ConcreteAutoencoder"]
NAMES["0.2"] += ["LaplacianScore", "RandomSelector", "VarianceSelector"]
NAMES["0.3"] = [*NAMES["0.2"], "supervised", "costs"]
NAMES["0.4"] = [*NAMES["0.3"], "weighted"]
versions = pytest.mark.parametrize("version", NAMES)
pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


@pytest.fixture
def X():
    return planted(seed=-SHIFT)[0]


def saved(version, name):
    return pickle.loads((DATA / version / "selectors.pkl").read_bytes())[name]


@pytest.mark.parametrize(("version", "name"), [(v, name) for v in NAMES for name in NAMES[v]])
def test_a_selector_transforms_saves_and_refits(X, version, name, tmp_path):
    selector = saved(version, name)
    assert np.array_equal(selector.transform(X), X[:, sorted(selector.selected_)])
    selector.save(tmp_path / "s.json")
    assert type(selector).__name__ in repr(selector)
    y = np.arange(120) % 3
    assert len(clone(selector).fit(X, y).selected_) == len(selector.fit(X, y).selected_)


@pytest.mark.parametrize("name", NAMES["0.1"])
def test_the_first_release_keeps_its_picks(X, name):
    selector = saved("0.1", name)
    picks, scores = selector.selected_.tolist(), selector.scores_
    for refit in (clone(selector).fit(X), selector.fit(X)):
        assert refit.selected_.tolist() == picks
        assert_allclose(refit.scores_, scores, rtol=1e-3, atol=1e-6)


def test_reconstruct_needs_a_refit_only_after_the_first_release(X):
    first, *later = (saved(version, "MKAUFS") for version in NAMES)
    with pytest.raises(ValueError, match="Fit it again"):
        first.reconstruct(first.transform(X))
    for selector in (first.fit(X), *later):
        assert selector.reconstruct(selector.transform(X)).shape == X.shape


@versions
def test_a_model_loads_whole_or_from_its_state(X, version):
    whole = torch.load(DATA / version / "model.pt", weights_only=False)
    state = torch.load(DATA / version / "state_dict.pt", weights_only=True)
    Z = ((X - X.mean(0)) / X.std(0))[:, saved(version, "MKAUFS").get_support()]
    rebuilt = torch.nn.Sequential(FeatureSelector(), torch.nn.Linear(Z.shape[1], 2))
    rebuilt.load_state_dict(state)
    expected = Z @ state["1.weight"].numpy().T + state["1.bias"].numpy()
    for model in (whole, rebuilt):
        assert_allclose(model(torch.tensor(X).float()).detach(), expected, atol=1e-5)
        assert f"{Z.shape[1]} of 40" in repr(model)
        assert [(k, v.dtype) for k, v in model.state_dict().items()] == [
            (k, state[k].dtype) for k in rebuilt.state_dict()
        ]
    whole.load_state_dict(rebuilt.state_dict())


@versions
def test_a_masking_layer_loads(X, version):
    layer, x = FeatureSelector(), torch.tensor(X)
    layer.load_state_dict(torch.load(DATA / version / "mask_state_dict.pt", weights_only=True))
    expected = X * saved(version, "MKAUFS").get_support()
    assert np.array_equal(layer(x) if version == "0.1" else layer(x.T).T, expected)


@pytest.mark.parametrize(
    ("version", "name"), [("0.2", "groups.json"), ("0.3", "aside.json"), ("0.4", "fill.json")]
)
def test_a_whole_layer_and_a_selection_with_optional_keys_load(X, version, name):
    layer, x = torch.load(DATA / version / "mask_layer.pt", weights_only=False), torch.tensor(X)
    assert np.array_equal(layer(x.T).T, X * saved(version, "MKAUFS").get_support())
    assert np.array_equal(FeatureSelector.load(DATA / version / name)(x), X[:, :6])
    torch.export.save(torch.export.export(layer, (x.T,)), io.BytesIO())


@pytest.mark.parametrize("version", ["0.3", "0.4"])
def test_pickled_results_load(version):
    explanation, choice, comparison = pickle.loads((DATA / version / "results.pkl").read_bytes())
    assert "runner-up" in repr(explanation)
    assert "chosen" in repr(choice)
    assert "all features" in repr(comparison)
    assert (choice.above_chance, comparison.settings) == (None, ())
    assert "nan" not in repr(choice) + repr(comparison)


def test_an_exported_select_gives_the_result_that_was_pickled_beside_it(X):
    expected = pickle.loads((DATA / "0.4" / "select_result.pkl").read_bytes())
    archive = gzip.decompress((DATA / "0.4" / "select.pt2.gz").read_bytes())
    result = torch.export.load(io.BytesIO(archive)).module()(torch.tensor(X).float())
    assert type(result) is type(expected) is SelectResult
    assert set(result.indices.tolist()) == set(expected.indices.tolist()) == set(range(6))
    assert_allclose(result.shares, expected.shares, atol=1e-3)
