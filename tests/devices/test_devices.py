"""The cases of sim_worker.py. Registering a device changes a process for good: it has its own."""

import json
from pathlib import Path

import pytest
import torch.utils.backend_registration
from helpers import run

if not hasattr(torch.utils.backend_registration, "_setup_privateuseone_for_python_backend"):
    pytest.skip("this torch cannot register a device from Python", allow_module_level=True)

from sim_worker import CASES


@pytest.fixture(scope="module")
def failures(tmp_path_factory):
    path = tmp_path_factory.mktemp("sim") / "failures.json"
    run(Path(__file__).with_name("sim_worker.py"), path)
    return json.loads(path.read_text())


@pytest.mark.parametrize("case", CASES)
def test_on_a_simulated_device(failures, case):
    assert failures[case] is None, failures[case]
