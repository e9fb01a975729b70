"""From the picks and the scores of a search to an estimator's selection."""

import math

import torch
from torch import Tensor

from ..._core.status import Status
from ..._core.tensors import upload
from ..._input.data import Data
from ..search import read_out
from .candidates import Candidates
from .policy import affordable


def read_out_on_host(
    data: Data, candidates: Candidates, picks: Tensor, scores: Tensor, status: Tensor, k: int
) -> tuple[Tensor, Tensor]:
    """`search.read_out`, with whole groups and within the budget.

    A group has the status and the score of its best column, and so have all its columns. What the
    picks leave of a budget goes to the best runners-up that it covers.
    """
    groups = candidates.groups
    costs = candidates.costs
    budget = costs.budget if costs else math.inf
    order, scores = map(data.shards.share, read_out(picks, scores, status))
    if not groups and budget == math.inf:
        return order[:k], scores

    order = order.cpu()
    status = status.cpu()
    prices = costs.prices if costs else torch.ones(len(order), device="cpu")
    if groups:
        order = torch.tensor(list(dict.fromkeys(groups.codes[order].tolist())), device="cpu")
        status = groups.amax(status)
        prices = groups.amax(prices)
        scores = upload(groups.amax(scores.cpu())[groups.codes], data.device)
    if budget < math.inf:
        order = order[status[order] >= Status.ELIGIBLE]  # no money goes on a copy or a constant
        places, _ = affordable(prices[order].tolist(), budget)
        order = order[places]
    selected = groups.members(order[:k]) if groups else order[:k]
    return upload(selected, data.device), scores
