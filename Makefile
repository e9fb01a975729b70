PYTHON ?= python3
VENV ?= .venv
# The tested release. For another one: make test TORCH=torch==2.14.1
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin
# A second environment, with the CUDA build of torch that a plain `pip install .` gets.
CUDA_VENV ?= .venv-cuda
CUDA_PYTHON := PYTHONPATH="$(CURDIR)" $(CUDA_VENV)/bin/python
CORE_TESTS := tests/core tests/test_released.py tests/projected/test_projected.py \
  tests/functional/test_select.py tests/functional/test_previous.py tests/nn/test_reselect.py

.PHONY: demo test lint docs gpu cuda

demo: $(VENV)/.core
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check torchkaufs tests examples bench docs/conf.py
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site

gpu: $(VENV)/.dev
	@$(BIN)/python -c 'import sys, torch; torch.cuda.is_available() or \
	  sys.exit(f"torch {torch.__version__} finds no CUDA GPU on this machine.")'
	$(BIN)/python -m pytest tests/devices/test_cuda.py
	$(BIN)/python examples/compiled_loop.py
	$(BIN)/python -m bench.speed.gpu

# As near a GPU as a machine without one gets. CASES names those of cuda_compile.py.
cuda: $(CUDA_VENV)/.ready
	$(CUDA_PYTHON) tests/devices/cuda_compile.py $(CASES)
	$(CUDA_PYTHON) -m pytest --quiet -p no:cacheprovider $(CORE_TESTS)

# Only the dependencies. Installing the package writes into the tree, where .ci/run builds a wheel
# at the same time.
$(CUDA_VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(CUDA_VENV)
	$(CUDA_VENV)/bin/python -c \
	  'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
	  <pyproject.toml >$(CUDA_VENV)/requirements.txt
	$(CUDA_VENV)/bin/python -m pip install --quiet torch==2.14.1 pandas pytest \
	  --requirement $(CUDA_VENV)/requirements.txt
	touch $@

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "$(TORCH)" --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
