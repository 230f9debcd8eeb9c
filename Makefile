PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup demo test lint bench notebooks

setup: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/gphamilton demo --overwrite

# Two workers with one BLAS thread each: the tests' matrices are small.
test: setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --tb=short -n 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: setup
	$(BIN)/python -m tests.benchmarks.speed

notebooks: setup
	$(BIN)/python -m tests.notebooks
