import json
from pathlib import Path

import numpy as np
import pytest
from helpers import torchrun
from sharded_worker import BAD, FRAME, GOOD

from torchkaufs import KAUFS
from torchkaufs.distributed import fit_sharded


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    torchrun(Path(__file__).with_name("sharded_worker.py"), folder)
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(2)]


@pytest.mark.parametrize("case", GOOD)
def test_two_ranks_give_the_single_process_fit(ranks, case):
    selector, cut = GOOD[case]
    expected = selector.fit(FRAME)
    selected, local, W, weights = zip(*(rank[case] for rank in ranks), strict=True)
    assert selected[0] == selected[1]
    original = np.where(np.arange(60) == 50, 3, np.arange(60))  # column 50 is a copy of column 3
    assert np.array_equal(original[selected[0]], original[expected.selected_])
    assert sorted([*local[0], *(cut + j for j in local[1])]) == sorted(selected[0])
    assert len(W[0]) == cut
    np.testing.assert_allclose(np.vstack(W), expected.W_, atol=1e-4)
    np.testing.assert_allclose(weights[1], getattr(expected, "kernel_weights_", [1]), atol=1e-5)


@pytest.mark.parametrize("case", BAD)
def test_bad_input_on_one_rank_raises_on_both(ranks, case):
    for rank in ranks:
        assert BAD[case][2] in rank[case]


def test_it_asks_for_a_process_group(X):
    with pytest.raises(RuntimeError, match="torchrun"):
        fit_sharded(KAUFS(2), X)
