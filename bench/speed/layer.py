"""The time of a forward pass, beside a bare module that calls `index_select`."""

import timeit

import torch
from torch import Tensor, nn

from bench.shared.common import Row, Run, parser
from torchkaufs import FeatureSelector

WIDTH, K, CALLS, TURNS = 784, 50, 200, 300


class Bare(nn.Module):
    def __init__(self, indices: Tensor) -> None:
        super().__init__()
        self.register_buffer("indices", indices)

    def forward(self, x: Tensor) -> Tensor:
        return x.index_select(-1, self.indices)


def measure(rows: int) -> Row:
    """The median in microseconds. The turns are short, so that both meet the same noise."""
    x = torch.randn(rows, WIDTH)
    layer = FeatureSelector(torch.randperm(WIDTH)[:K], WIDTH)
    modules = {"FeatureSelector": layer, "bare module": Bare(layer.indices)}
    turns = [
        [
            timeit.timeit(lambda module=module: module(x), number=CALLS)
            for module in modules.values()
        ]
        for _ in range(TURNS)
    ]
    return dict(
        zip(modules, (torch.tensor(turns).median(0).values * 1e6 / CALLS).tolist(), strict=True)
    )


if __name__ == "__main__":
    run = Run("layer", parser(__doc__, []))
    for rows in (1, 256):
        run.once({"rows": rows}, measure, rows)
    table = run.frame().set_index("rows")
    ratio = table["FeatureSelector"] / table["bare module"]
    run.publish("layer", table.add_suffix(", µs").assign(ratio=ratio), 2)
