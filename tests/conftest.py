import numpy as np
import pytest
from helpers import planted


@pytest.fixture
def X():
    """120 × 40, with three clusters in the first 6 columns."""
    return planted()[0]


@pytest.fixture
def rng():
    return np.random.default_rng(0)
