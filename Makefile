PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: run test verify lint bench docs

run: .venv/installed
	$(BIN)/stochepi run scenarios/showcase.toml

test: .venv/installed
	$(PYTEST) -m "not slow"

verify: .venv/installed
	$(PYTEST) -m slow
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m verification

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed
	$(BIN)/python docs/update_models.py
	$(BIN)/python docs/update_examples.py

bench: .venv/installed
	$(BIN)/pip install --quiet --editable ".[bench]"
	for name in peers ode split_steps rare_events fitting features groups streaming startup master_equation; do \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$name || exit; \
	done

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[cluster,dev,sbml]"
	$(BIN)/pip install --quiet --only-binary libroadrunner --editable ".[oracle]" \
		|| echo "libroadrunner has no wheel here, so the comparisons with it will be skipped."
	touch $@
