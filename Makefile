PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long lint docs benchmark gpu-report notebooks

demo: $(VENV)/.has-core
	$(BIN)/dhjax demo

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not long"

test-long: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist loadfile -m long

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/python docs/reference.py
	$(BIN)/mkdocs build --strict --quiet

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m benchmarks

# The CUDA libraries take several gigabytes, so they get an environment of their own.
GPU_VENV ?= .venv-gpu

gpu-report:
	@$(MAKE) --silent VENV=$(GPU_VENV) $(GPU_VENV)/.has-cuda
	@$(GPU_VENV)/bin/python -m benchmarks.gpu $(PROGRAMS)

NOTEBOOKS ?= notebooks/*.ipynb

notebooks: $(VENV)/.has-test
	$(BIN)/python tests/test_notebooks.py $(NOTEBOOKS)

$(VENV)/.has-core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dhjax needs Python 3.11 or later: run make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: $(VENV)/.has-core
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
