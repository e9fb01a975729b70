"""One of the two ranks of test_layer.py."""

import gc
import sys

import torch
import torch.distributed as dist
import torch.distributed.checkpoint as checkpoint
from helpers import planted
from torch.distributed.checkpoint.state_dict import get_model_state_dict, set_model_state_dict

from torchkaufs import FeatureSelector
from torchkaufs.nn import reselect


def wrapped(*layer):
    model = torch.nn.Sequential(FeatureSelector(*layer), torch.nn.Linear(2, 1))
    return torch.nn.parallel.DistributedDataParallel(model)


def kept(model):
    x = torch.arange(8.0)[None]
    model(x).sum().backward()
    return model.module[0](x)[0].tolist()


def check(rank):
    first = wrapped([0, 2] if rank else [1, 5], 8)
    assert kept(first) == [1, 5]

    exported = torch.export.export(first.module[0], (torch.ones(1, 8),)).module()
    assert exported(torch.arange(8.0)[None]).tolist() == [[1, 5]]

    state = [None if rank else FeatureSelector([1, 5], 8).state_dict()]
    dist.broadcast_object_list(state)  # as the docs say, for a layer that only rank 0 has
    (shared := FeatureSelector()).load_state_dict(state[0])
    assert shared.indices.tolist() == [1, 5]

    blank = wrapped()
    blank.load_state_dict(first.state_dict())
    assert kept(blank) == [1, 5]

    checkpoint.save(get_model_state_dict(first), checkpoint_id=sys.argv[1])
    other = wrapped([3, 4], 8)
    checkpoint.load(state := get_model_state_dict(other), checkpoint_id=sys.argv[1])
    set_model_state_dict(other, state)
    assert kept(other) == [1, 5]


def check_reselecting(rank):
    """Each rank has its own rows, which would give it other picks."""
    X = torch.tensor(planted(200, 20, gap=6, seed=rank)[0]).float().roll(10 * rank, dims=1)
    layer = FeatureSelector([0, 7, 8], 20, mean=[0, 0, 0], scale=[1, 1, 1])
    model = torch.nn.Sequential(layer, torch.nn.Linear(3, 2))
    parallel = torch.nn.parallel.DistributedDataParallel(model)
    optimizer = torch.optim.Adam(model.parameters())
    for step in range(4):
        if step == 2:
            result = reselect(layer, X, model[1], optimizer)
        optimizer.zero_grad()
        parallel(X).square().mean().backward()
        optimizer.step()
    assert layer.indices.tolist() == sorted(result.indices.tolist())
    assert {j % 3 for j in layer.indices.tolist() if j < 6} == {0, 1, 2}
    states = [None, None]
    dist.all_gather_object(states, [model.state_dict(), optimizer.state_dict()["state"]])
    torch.testing.assert_close(*states, rtol=0, atol=0)


if __name__ == "__main__":
    dist.init_process_group("gloo")
    check(dist.get_rank())
    check_reselecting(dist.get_rank())
    gc.collect()  # the models hold the group, whose threads can abort an interpreter that is ending
    dist.destroy_process_group()
    print("done")
