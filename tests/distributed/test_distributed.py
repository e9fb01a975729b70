import json
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import torchrun
from sharded_worker import BAD, FRAME, GOOD, Y

from torchkaufs import KAUFS, distributed
from torchkaufs.distributed import fit_sharded


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    torchrun(Path(__file__).with_name("sharded_worker.py"), folder)
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(2)]


@pytest.mark.parametrize("case", GOOD)
def test_two_ranks_give_the_single_process_fit(ranks, case):
    selector, cut = GOOD[case]
    expected = selector.fit(FRAME, Y)
    selected, local, W, Ht, weights = zip(*(rank[case] for rank in ranks), strict=True)
    assert selected[0] == selected[1]
    original = np.where(np.arange(60) == 50, 3, np.arange(60))  # column 50 is a copy of column 3
    assert np.array_equal(original[selected[0]], original[expected.selected_])
    assert sorted([*local[0], *(cut + j for j in local[1])]) == sorted(selected[0])
    assert len(W[0]) == cut
    np.testing.assert_allclose(np.vstack(W), expected.W_, atol=1e-4)
    np.testing.assert_allclose(np.vstack(Ht), expected.H_.T, atol=1e-4)
    np.testing.assert_allclose(weights[1], getattr(expected, "kernel_weights_", [1]), atol=1e-5)


@pytest.mark.parametrize("case", BAD)
def test_bad_input_on_one_rank_raises_on_both(ranks, case):
    for rank in ranks:
        assert BAD[case][2] in rank[case]


def test_the_ranks_must_agree_on_y(ranks):
    assert {rank["another y"] for rank in ranks} == {"Every rank must pass the same y."}


def test_wild_values_on_any_rank_are_named_on_all(ranks):
    for selected, message in (rank["dirty"] for rank in ranks):
        assert set(selected) == {0, 1, 2, 3, 4, 5}
        assert re.search(r"row 5\..*-9999.*column 4 \('f4'\)", message)


def test_it_asks_for_a_process_group(X):
    with pytest.raises(RuntimeError, match="torchrun"):
        fit_sharded(KAUFS(2), X)


def test_the_collectives_grow_only_with_the_stages(ranks):
    few, more, many = ranks[0]["collectives"]
    assert 0 < few == more < many < 1.2 * more < 250


@pytest.mark.parametrize(
    ("device", "current", "expected"),
    [(None, 0, 2), ("cuda", 0, 2), (None, 3, 3), ("cuda:1", 0, 1), (1, 3, 1), ("cpu", 0, None)],
)
@pytest.mark.parametrize("backend", ["nccl", "undefined"])
def test_under_nccl_a_rank_works_on_its_own_gpu(X, monkeypatch, device, current, expected, backend):
    """One rank with stand-ins for NCCL and CUDA, up to where the fit would begin."""
    entered, seen = [], []

    def gather(values, value, group):
        values[0] = value
        seen.append(entered[-1])  # there is none outside `torch.cuda.device`

    def prepare(selector, *_, **__):
        raise StopIteration(selector.device)

    stand_ins = {"is_initialized": True, "get_backend": backend, "get_world_size": 1, "get_rank": 0}
    stand_ins["get_backend_config"] = "cuda:nccl"
    for name, value in stand_ins.items():
        monkeypatch.setattr(distributed.dist, name, lambda *_, value=value: value)
    monkeypatch.setattr(distributed.dist, "all_gather_object", gather)
    monkeypatch.setattr(torch.cuda, "device", lambda gpu: nullcontext(entered.append(gpu)))
    monkeypatch.setattr(torch.cuda, "current_device", lambda: current)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(KAUFS, "_load", prepare)
    monkeypatch.setenv("LOCAL_RANK", "2")
    with pytest.raises(ValueError if expected is None else StopIteration) as stop:
        fit_sharded(KAUFS(2, device=device), X)
    if expected is None:
        assert "NCCL joins only GPUs" in str(stop.value)
    else:
        assert {stop.value.value, *seen} == {torch.device("cuda", expected)}
