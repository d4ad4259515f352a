PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
KERNEL_SOURCES := $(shell grep -rl --include='*.py' '^@kernel' spectrafuse_assets)

.PHONY: demo test thorough lint benchmark

demo: $(VENV)/.product $(VENV)/.kernels
	$(BIN)/spectrafuse demo --outdir demo-results

test: $(VENV)/.dev $(VENV)/.kernels
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# Every crash point and thirty more random histories, where `test` takes a sample.
thorough: $(VENV)/.dev $(VENV)/.kernels
	THOROUGH=1 $(BIN)/pytest --numprocesses auto spectrafuse_assets_tests/store/test_crashes.py \
		spectrafuse_assets_tests/store/test_any_history.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.dev $(VENV)/.kernels
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.product

# Numba's cache does not notice a change to a kernel that is called from another file.
$(VENV)/.kernels: $(KERNEL_SOURCES) | $(BIN)/python
	find spectrafuse_assets -name '*.nb[ci]' -delete
	touch $@
