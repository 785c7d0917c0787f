PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-mpi check verify setup

demo: setup ## Solve a finned heat sink, and draw it
	$(BIN)/fem solve cases/examples/heat-sink.toml

test: setup ## Run the tests
	$(BIN)/pytest -q -n auto

test-mpi: ## Run the distributed tests, in an environment that is built once and kept outside the checkout
	PYTHON=$(PYTHON) sh scripts/mpi-environment.sh
	VERIFEM_TEST_MPI=1 "$$(sh scripts/mpi-environment.sh --path)/bin/python" -m pytest -q tests/parallel

check: setup ## Lint everything, and check the source's types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

verify: setup ## Hold the solvers against exact solutions
	$(BIN)/fem verify

setup: $(VENV)/installed
	@sh scripts/system-libraries.sh

$(VENV)/installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit("VeriFEM needs Python 3.11 or later." if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q fem
	touch $@
