"""`fill`, `names` and `reduced`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import planted
from torch.testing import assert_close

from torchkaufs import KAUFS, FeatureSelector

X = planted()[0]
FIT = KAUFS(4).fit(pd.DataFrame(X).add_prefix("g"))
KEPT = np.sort(FIT.selected_)
GAPPY = torch.tensor(X[:8]).float().masked_fill(torch.eye(8, 40) > 0, torch.nan)
every_layer = pytest.mark.parametrize(
    "options",
    [{"mode": mode, "standardize": s} for mode in ("gather", "mask") for s in (False, True)],
    ids=str,
)


@every_layer
def test_a_gap_becomes_the_training_mean(options):
    plain, layer = (FeatureSelector.from_estimator(FIT, fill=f, **options) for f in (False, True))
    x = GAPPY.clone().requires_grad_()
    assert plain(x).isnan().any()
    assert_close(layer(x), plain(torch.where(x.isnan(), torch.tensor(X.mean(0)).float(), x)))
    layer(x).square().sum().backward()
    assert x.grad.isfinite().all()
    assert layer.half()(x.half()).dtype == torch.float16
    assert list(layer.state_dict()) == [*plain.state_dict(), "fill"]
    assert list(plain.state_dict()) == ["indices", "mean", "scale", "layout"]


def loaded(layer):
    blank = FeatureSelector()
    blank.load_state_dict(layer.state_dict())
    return blank


@every_layer
@pytest.mark.filterwarnings("ignore:`torch.jit")
@pytest.mark.parametrize(
    "convert",
    [loaded, torch.jit.script, torch.fx.symbolic_trace, lambda m: pickle.loads(pickle.dumps(m))],
)
def test_a_reduced_layer_gives_the_same_from_the_kept_columns(options, convert):
    layer = FeatureSelector.from_estimator(FIT, fill=True, **options)
    expected = layer(GAPPY)
    assert_close(convert(layer.reduced())(GAPPY[:, KEPT]), expected)
    assert_close(layer.reduced().reduced()(GAPPY[:, KEPT]), expected)
    assert_close(convert(layer)(GAPPY), expected)
    assert layer.reduced().names == layer.names
    with pytest.raises(ValueError, match="expects 4 features"):
        layer.reduced()(GAPPY)


def test_values_of_ones_own_along_any_dimension():
    layer = FeatureSelector([2, 0], 3, dim=1, fill=[5, 7], names=["c", "a"])
    assert layer(torch.full((1, 3, 2), torch.nan)).tolist() == [[[7, 7], [5, 5]]]
    assert layer.names == ["a", "c"]
    with pytest.raises(ValueError, match="fill=True needs mean"):
        FeatureSelector([0], 3, fill=True)


def test_names_follow_the_selection(tmp_path):
    FIT.save(tmp_path / "s.json")
    layer = FeatureSelector.load(tmp_path / "s.json", fill=True)
    layer.load_state_dict(layer.state_dict())
    assert layer.names == FIT.get_feature_names_out().tolist()
    layer.load_state_dict(FeatureSelector([39], 40).state_dict())
    assert (layer.names, layer.fill) == (None, None)
