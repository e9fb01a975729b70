"""Timing on any device."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import torch


def seconds(
    device: torch.device, work: Callable[[], Any], repeats: int = 1, pause: float = 0.5
) -> float:
    """The median time of `work`, to the end of whatever it queued on the device."""
    time.sleep(pause)  # the threads of the last library's BLAS still spin, and would take a core
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def in_turns(
    device: torch.device, works: Mapping[str, Callable[[], Any]], turns: int = 3, pause: float = 0.5
) -> dict[str, float]:
    """The median time of each. They take turns, since a shared machine's speed drifts."""
    times = [[seconds(device, work, 1, pause) for work in works.values()] for _ in range(turns)]
    return dict(zip(works, map(statistics.median, zip(*times, strict=True)), strict=True))
