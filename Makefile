PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Two workers with one BLAS thread each: the tests' matrices are small.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --tb=short -n 2 --dist worksteal

.PHONY: setup demo test slow examples accuracy lint bench waiting rigs vibration molecules notebooks models docs figures package

setup: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/gphamilton demo --overwrite

test: setup
	$(PYTEST) -m "not example and not slow"

slow: setup
	$(PYTEST) -m slow

examples: setup
	$(PYTEST) -m example

accuracy: setup
	$(PYTEST) tests/benchmarks

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The peers need their own environment, since JAX needs NumPy 2.
.venv-peers/.ready:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet torch==2.13.0 gpytorch tinygp jax numpyro arviz pysindy pyOMA-2 sgdml
	touch $@

rigs: setup .venv-peers/.ready
	$(BIN)/python -m tests.benchmarks.rigs
	$(BIN)/python -m tests.benchmarks.subspace
	$(BIN)/python -m tests.benchmarks.awkward_rigs

vibration: setup .venv-peers/.ready
	$(BIN)/python -m tests.benchmarks.chains
	$(BIN)/python -m tests.benchmarks.linear_structures
	$(BIN)/python -m tests.benchmarks.ambient
	$(BIN)/python -m tests.benchmarks.vibration_speed

molecules: setup .venv-peers/.ready
	$(BIN)/python -m tests.benchmarks.molecules

waiting: setup .venv-peers/.ready
	$(BIN)/python -m tests.benchmarks.waiting

bench: setup .venv-peers/.ready
	$(BIN)/python -m tests.benchmarks.speed

models: setup
	$(BIN)/python models/build.py

docs: setup
	$(BIN)/python docs/build_api.py

figures: setup
	$(BIN)/python -m docs.build_figures

# Installs the wheel, and then the git URL, and runs each outside the checkout.
package: setup
	.ci/package $(PYTHON) wheel git

notebooks: setup
	$(BIN)/python notebooks/build.py
