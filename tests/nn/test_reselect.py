"""`set_indices` and `reselect`: a model that survives a change of its picks."""

import copy
import pickle

import numpy as np
import pytest
import torch
from helpers import normal, planted
from sklearn.linear_model import LinearRegression
from torch import nn
from torch._dynamo.testing import CompileCounterWithBackend
from torch.nn.utils import prune
from torch.testing import assert_close

from torchkaufs import FeatureSelector
from torchkaufs.nn import reselect

X = torch.tensor(3 + normal(600, 3)[:, np.arange(30) % 3] + 0.05 * normal(600, 30, 1)).float()
"""Column j measures factor j % 3. In `SPOILT`, the columns 0 and 1 have turned noisy."""
SPOILT = X + torch.tensor(normal(600, 30, 2) * (np.arange(30) < 2)).float()
STATISTICS = {"mean": [1.0, 2.0, 3.0], "scale": [2.0, 3.0, 4.0]}


def selector(**options):
    return FeatureSelector([0, 1, 29], 30, **options)


def state_of(*parts):
    return copy.deepcopy([part.state_dict() for part in parts])


def test_new_indices_take_effect_without_compiling_again():
    layer = selector(fill=True, **STATISTICS)
    counter = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(layer, backend=counter, fullgraph=True)
    compiled(X)
    options = {"mean": [5, 6, 7], "scale": [1, 2, 3], "fill": [0, 1, 2]}
    layer.set_indices([9, 4, 7], **options)
    expected = FeatureSelector([9, 4, 7], 30, **options)
    assert_close(compiled(X), expected(X))
    assert counter.frame_count == 1
    assert_close(layer.state_dict(), expected.state_dict())
    assert_close(torch.export.export(layer, (X,)).module()(X), expected(X))


def test_statistics_and_names_never_outlive_their_columns():
    layer = selector(names=list("abz"), fill=True, **STATISTICS)
    before = state_of(layer)
    with pytest.raises(ValueError, match="needs mean and scale"):
        layer.set_indices([0, 1, 5])
    with pytest.raises(ValueError, match="needs values of fill"):
        layer.set_indices([0, 1, 5], **STATISTICS)
    assert_close(state_of(layer), before)
    layer.set_indices([29, 1])
    assert (layer.names, layer.mean.tolist(), layer.fill.tolist()) == (["b", "z"], [2, 3], [2, 3])
    layer.set_indices([0, 1, 5], fill=True, **STATISTICS)
    assert layer.names is None


@pytest.mark.parametrize("options", [{}, STATISTICS])
def test_an_assignment_is_checked_and_a_change_in_place_raises(options):
    layer = selector(**options)
    for indices, cause in [([4, 4, 4], "distinct"), ([0, 1, 30], "from 0"), ([0.5], "integers")]:
        with pytest.raises(ValueError, match=cause):
            layer.indices = torch.tensor(indices)
    with pytest.raises(RuntimeError, match="set_indices"):
        layer.indices.copy_(torch.tensor([4, 5, 6]))
    with pytest.raises(RuntimeError, match="set_indices"):
        layer.indices[0] = 5
    layer.indices = torch.tensor([29, 0])
    assert layer.indices.tolist() == [0, 29]
    for plain in (
        layer.indices + 0,
        pickle.loads(pickle.dumps(layer.indices)),
        layer.indices.clone(),
    ):
        assert type(plain) is torch.Tensor


def test_a_cast_does_not_round_a_large_mean():
    x = torch.tensor([[1e9 + 20]], dtype=torch.float64)
    assert FeatureSelector([0], 1, mean=[1e9 + 20], scale=[1.0]).float()(x) == 0
    layer = FeatureSelector([0], 1, mean=[0.0], scale=[1.0]).float()
    layer.set_indices([0], mean=[1e9 + 20], scale=[1.0])
    assert layer(x) == 0


@pytest.mark.parametrize("mode", ["gather", "mask"])
@pytest.mark.parametrize("options", [{}, STATISTICS, STATISTICS | {"fill": True}])
@pytest.mark.parametrize("bias", [True, False])
def test_the_output_changes_as_little_as_least_squares_allows(mode, options, bias):
    layer = selector(mode=mode, **options)
    model = nn.Sequential(layer, nn.Linear(layer.out_features, 4, bias))
    before = model(SPOILT).detach()
    result = reselect(layer, SPOILT, model[1])
    assert layer.indices.tolist() == sorted(result.indices.tolist())
    assert layer.indices.min() > 1 and layer.indices[-1] == 29
    inputs = layer(SPOILT)[:, layer.indices] if mode == "mask" else layer(SPOILT)
    best = LinearRegression(fit_intercept=bias).fit(inputs, before).predict(inputs)
    assert_close(model(SPOILT).detach(), torch.tensor(best), atol=0.03, rtol=0)
    if options and bias:
        assert_close(layer.mean.float(), SPOILT[:, layer.indices].mean(0))
        assert_close(layer.scale.float(), SPOILT[:, layer.indices].std(0, correction=0))


@pytest.mark.parametrize(
    "following",
    [
        nn.Conv1d(3, 4, 3),
        nn.Conv2d(3, 4, 3),
        nn.Conv2d(3, 4, 3, padding=1),
        nn.Conv2d(3, 4, 3, padding="same", padding_mode="reflect"),
        nn.ConvTranspose2d(3, 4, 3, stride=2),
    ],
    ids=str,
)
@pytest.mark.parametrize("has_y", [False, True])
def test_a_convolution_follows_its_channels(following, has_y):
    """Channel 1 is a copy of channel 0, so it must go, and nothing is lost with it."""
    shape = (24, 25) if isinstance(following, nn.Conv1d) else (24, 5, 5)
    rows = X.clone()
    rows[:, 1] = 2 * rows[:, 0]
    images = rows.view(*shape, 30).movedim(-1, 1)
    model = nn.Sequential(
        selector(dim=1, **STATISTICS | {"mean": [0, 0, 0]}), copy.deepcopy(following)
    )
    before = model(images).detach()
    y = torch.eye(2)[torch.arange(24) % 2] if has_y else None
    reselect(model[0], images, model[1], y=y, sample_weight=1 + torch.arange(24.0), margin=100)
    assert 1 not in model[0].indices
    assert_close(model(images).detach(), before, atol=0.03, rtol=0)


@pytest.mark.parametrize(
    ("make", "first", "second"),
    [
        (torch.optim.Adam, "exp_avg", "exp_avg_sq"),
        (lambda p: torch.optim.AdamW(p, amsgrad=True), "exp_avg", "max_exp_avg_sq"),
        (lambda p: torch.optim.SGD(p, momentum=0.9), "momentum_buffer", None),
    ],
)
def test_the_optimizers_state_moves_with_the_picks(make, first, second):
    model = nn.Sequential(FeatureSelector([0, 1, 2], 30), nn.Linear(3, 4))
    optimizer = make(model.parameters())
    model(SPOILT).square().mean().backward()
    optimizer.step()
    state = optimizer.state[model[1].weight]
    before = copy.deepcopy(state)
    reselect(model[0], SPOILT, model[1], optimizer)
    assert model[0].indices[0] == 2  # from the last place to the first
    assert_close(state[first], nn.functional.pad(before[first][:, 2:], (0, 2)))
    if second:
        fresh = before[second].mean(1, keepdim=True)
        assert_close(state[second], torch.cat([before[second][:, 2:], fresh, fresh], dim=1))


def test_where_no_pick_changes_nothing_does():
    model = nn.Sequential(
        FeatureSelector([3, 4, 5], 30, names=list("def"), **STATISTICS), nn.Linear(3, 4)
    )
    before = state_of(model)
    assert sorted(reselect(model[0], X, model[1]).indices.tolist()) == [3, 4, 5]
    assert_close(state_of(model), before, rtol=0, atol=0)
    assert model[0].names == list("def")


def test_under_autocast_and_inside_compiled_code():
    plain = nn.Sequential(selector(**STATISTICS), nn.Linear(3, 4))
    cast, inside = copy.deepcopy(plain), copy.deepcopy(plain)
    reselect(plain[0], SPOILT, plain[1])

    counter = CompileCounterWithBackend("aot_eager")
    compiled = torch.compile(cast, backend=counter, fullgraph=True)
    with torch.autocast("cpu"):
        compiled(X), cast(X)
        reselect(cast[0], SPOILT, cast[1])
        assert_close([compiled(X), cast(X)], [plain(X)] * 2)
    assert counter.frame_count == 1

    @torch.compile(backend="eager")
    def step(x):
        reselect(inside[0], x * 1, inside[1])
        return inside(x)

    assert_close(step(SPOILT), plain(SPOILT))


def test_missing_values_and_rows_of_weight_zero_do_not_reach_the_weights():
    model = nn.Sequential(selector(fill=True, **STATISTICS), nn.Linear(3, 4))
    gappy = SPOILT.masked_fill(torch.tensor(normal(600, 30, 3) > 2), torch.nan)
    padded = copy.deepcopy(model)
    reselect(model[0], gappy, model[1])
    wild = torch.cat([gappy, 1e30 * torch.tensor(planted(90, 30)[0]).float()])
    reselect(padded[0], wild, padded[1], sample_weight=torch.arange(690) < 600)
    assert model(gappy).isfinite().all()
    assert_close(padded.state_dict(), model.state_dict())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"following": nn.Sequential(nn.Linear(3, 4))}, "nn.Linear or a convolution"),
        ({"following": nn.Linear(4, 4)}, "takes 4 features, but the layer gives 3"),
        ({"following": nn.LazyLinear(4)}, "plain parameter"),
        ({"following": nn.utils.parametrizations.weight_norm(nn.Linear(3, 4))}, "plain parameter"),
        ({"following": nn.Conv1d(3, 3, 1, groups=3)}, "has groups"),
        ({"following": nn.Conv1d(3, 3, 1)}, "selects along dimension 1"),
        ({"optimizer": torch.optim.RMSprop([torch.ones(1)])}, "Adam, AdamW or SGD"),
        ({"X": SPOILT[:, :3]}, "the layer's input, with 30 features"),
        ({"X": SPOILT.numpy()}, "X must be a tensor"),
        ({"y": torch.arange(600)}, "one_hot"),
        ({"sample_weight": torch.zeros(600)}, "no row"),
        ({"layer": FeatureSelector()}, "blank"),
        ({"layer": nn.Identity()}, "must be a FeatureSelector"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_model_untouched(arguments, cause):
    layer = selector()
    following = nn.Linear(3, 4)
    before = state_of(layer, following)
    with pytest.raises((TypeError, ValueError), match=cause):
        reselect(**{"layer": layer, "X": SPOILT, "following": following} | arguments)
    assert_close(state_of(layer, following), before, rtol=0, atol=0)


def test_a_batch_with_about_as_many_rows_as_picks_is_not_overfitted():
    """The old picks are noise, so nothing predicts them better than their mean does."""
    data = torch.tensor(normal(2000, 64)).float()
    data[:, 32:] += 3 * torch.tensor(normal(2000, 4, 1) @ normal(4, 32, 2)).float()
    model = nn.Sequential(FeatureSelector(range(32), 64), nn.Linear(32, 20, bias=True))
    before = model(data).detach()
    reselect(model[0], data[:34], model[1], margin=0)
    assert (model[0].indices >= 32).sum() > 16
    assert (model(data) - before).square().mean() < 1.5 * before.var(dim=0).mean()


def pruned():
    return prune.l1_unstructured(nn.Linear(3, 2), "bias", 0.5)


def made_for_inference():
    with torch.inference_mode():
        return nn.Linear(3, 2)


def with_gaps():
    return SPOILT.masked_fill(
        (torch.arange(600)[:, None] < 9) & (torch.arange(30) % 29 > 1), np.nan
    )


@pytest.mark.parametrize(
    ("following", "options", "cause"),
    [
        (pruned, {}, "bias of following"),
        (made_for_inference, {}, "weight of following"),
        (None, {"eta": torch.full((3,), torch.nan)}, "eta must"),
        (None, {"margin": torch.tensor(torch.nan)}, "margin must"),
        (None, {"optimizer": torch.optim.Adam(nn.Linear(1, 1).parameters())}, "does not train"),
        (None, {"X": with_gaps()}, "missing cells"),
        (
            lambda: nn.Linear(3, 2).half(),
            {"X": SPOILT * torch.where(torch.arange(30) < 2, 1, 1e-9)},
            "not be finite",
        ),
    ],
)
def test_what_would_spoil_the_model_is_refused_before_any_change(following, options, cause):
    layer = selector()
    following = following() if following else nn.Linear(3, 2)
    before = state_of(layer, following)
    with pytest.raises((TypeError, ValueError), match=cause):
        reselect(layer, following=following, **({"X": SPOILT} | options))
    assert_close(state_of(layer, following), before)


def test_the_statistics_follow_the_weights_of_the_rows():
    layer = selector(**STATISTICS)
    weights = torch.cat([torch.ones(600), torch.full((600,), 1e-12)])
    rows = torch.cat([SPOILT, SPOILT + 10])
    reselect(layer, rows, nn.Linear(3, 2), sample_weight=weights)
    assert_close(layer.mean.float(), SPOILT[:, layer.indices].mean(0))
    assert_close(layer.scale.float(), SPOILT[:, layer.indices].std(0, correction=0))


def test_the_moments_of_a_pick_that_stays_follow_its_new_scale():
    layer = selector(**STATISTICS)
    following = nn.Linear(3, 2)
    optimizer = torch.optim.Adam(following.parameters())
    following(layer(X)).square().mean().backward()
    optimizer.step()
    state = optimizer.state[following.weight]
    before = copy.deepcopy(state)
    reselect(layer, SPOILT, following, optimizer)
    assert layer.indices[-1] == 29
    growth = 4 / layer.scale[-1].float()  # of that pick as an input
    assert_close(state["exp_avg"][:, -1], before["exp_avg"][:, -1] * growth)
    assert_close(state["exp_avg_sq"][:, -1], before["exp_avg_sq"][:, -1] * growth**2)


def test_a_pick_that_stays_keeps_its_fill():
    layer = selector(fill=[0.0, 0.0, -7.0])
    reselect(layer, SPOILT, nn.Linear(3, 2))
    assert layer.indices[-1] == 29
    assert layer.indices[0] > 1
    assert layer.fill.tolist() == pytest.approx([3, 3, -7], abs=0.2)
