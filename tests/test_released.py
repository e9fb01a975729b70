"""What release e22ca73 saved, from fits on the fixture X. The files are never edited."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SHIFT, planted
from numpy.testing import assert_allclose
from sklearn.base import clone

from torchkaufs import FeatureSelector

SAVED = Path(__file__).parent / "data" / "0.1"
NAMES = ["MKAUFS", "KAUFS", "whitened", "random start", "unnormalized", "LaplacianScore"]


@pytest.fixture
def X():
    return planted(seed=-SHIFT)[0]


def saved(name):
    return pickle.loads((SAVED / "selectors.pkl").read_bytes())[name]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
class TestReleased:
    @pytest.mark.parametrize("name", NAMES)
    def test_a_selector_transforms_and_refits_to_the_same_picks(self, X, name, tmp_path):
        selector = saved(name)
        picks, scores = selector.selected_.tolist(), selector.scores_
        assert np.array_equal(selector.transform(X), X[:, sorted(picks)])
        selector.save(tmp_path / "s.json")
        assert type(selector).__name__ in repr(selector)
        for refit in (clone(selector).fit(X), selector.fit(X)):
            assert refit.selected_.tolist() == picks
            assert_allclose(refit.scores_, scores, rtol=1e-3, atol=1e-6)

    def test_reconstruct_asks_for_a_refit(self, X):
        selector = saved("MKAUFS")
        with pytest.raises(ValueError, match="Fit it again"):
            selector.reconstruct(selector.transform(X))
        assert selector.fit(X).reconstruct(selector.transform(X)).shape == X.shape

    def test_a_model_loads_whole_or_from_its_state(self, X):
        whole, x = torch.load(SAVED / "model.pt", weights_only=False), torch.tensor(X).float()
        state = torch.load(SAVED / "state_dict.pt", weights_only=True)
        rebuilt = torch.nn.Sequential(FeatureSelector(), torch.nn.Linear(8, 2))
        rebuilt.load_state_dict(state)
        Z = ((X - X.mean(0)) / X.std(0))[:, saved("MKAUFS").get_support()]
        expected = Z @ state["1.weight"].numpy().T + state["1.bias"].numpy()
        for model in (whole, rebuilt):
            assert_allclose(model(x).detach(), expected, atol=1e-5)
            assert "8 of 40" in repr(model)
        whole.load_state_dict(rebuilt.state_dict())

    def test_a_masking_layer_loads(self, X):
        layer = FeatureSelector()
        layer.load_state_dict(torch.load(SAVED / "mask_state_dict.pt", weights_only=True))
        assert np.array_equal(layer(torch.tensor(X)), X * saved("MKAUFS").get_support())
