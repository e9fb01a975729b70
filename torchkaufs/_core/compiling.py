"""`compile=True`: `torch.compile` for the multiplicative updates of a fit."""

from collections.abc import Callable
from functools import cache
from typing import ParamSpec, TypeVar

import torch

from .compat import compiled_variants, compiler_errors

P = ParamSpec("P")
T = TypeVar("T")

_MOST_VARIANTS = 64
"""With `fullgraph=True`, passing torch's default limit of 8 variants of a function is an error.
Fits of several shapes and dtypes in one process can reach it."""


def maybe_compiled(function: Callable[P, T], wanted: bool) -> Callable[P, T]:
    return _compiled(function) if wanted else function


@cache
def _compiled(function: Callable[P, T]) -> Callable[P, T]:
    """One wrapper for the life of the process, so that later fits reuse its code."""
    optimized = torch.compile(function, fullgraph=True, dynamic=False)

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            with compiled_variants(_MOST_VARIANTS):
                return optimized(*args, **kwargs)
        except compiler_errors() as error:
            cause = str(getattr(error, "inner_exception", error)).strip().splitlines()[0]
            raise RuntimeError(
                "compile=True could not build the step. It needs a working C++ compiler on a CPU "
                "(install g++ or clang, or set CXX) and Triton on a GPU. compile=False gives the "
                f"same result. The cause: {cause}"
            ) from error

    return call
