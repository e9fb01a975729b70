"""Kernels between samples: small objects that hold their parameters and build their matrix."""

from ._bank import center, diffusion_kernels, paper_kernels
from ._base import Kernel
from ._classic import Gaussian, Laplacian, Linear, Polynomial
from ._diffusion import Diffusion

__all__ = [
    "Diffusion",
    "Gaussian",
    "Kernel",
    "Laplacian",
    "Linear",
    "Polynomial",
    "center",
    "diffusion_kernels",
    "paper_kernels",
]
