PYTHON ?= python3
BIN := .venv/bin

.PHONY: lab test notebooks bench bench-all lint

# Open the workbook. LAB_FLAGS go to JupyterLab; --allow-root lets it start in a container.
lab: .venv/has-lab
	$(BIN)/python -m jupyterlab --allow-root --ServerApp.root_dir="$(CURDIR)" $(LAB_FLAGS) notebooks/00_start_here.ipynb

test: .venv/has-test
	$(BIN)/python -m pytest

# Run the notebooks, save their outputs and rewrite figures/.
notebooks: .venv/has-lab
	$(BIN)/python figures/rebuild.py

bench: .venv/has-test
	PYTHONPATH=tests $(BIN)/python -m benchmarks.solves
	PYTHONPATH=tests $(BIN)/python -m benchmarks.sliders
	PYTHONPATH=tests $(BIN)/python -m benchmarks.reading

# Solve and check every typical PGLib case of up to 30,000 buses.
bench-all: .venv/has-test
	PYTHONPATH=tests $(BIN)/python -m benchmarks.every_case

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "lpvkit needs Python 3.11 or later. Name one, as in: make lab PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-lab: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

.venv/has-test .venv/has-lint: .venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e '.[$*]'
	touch $@ .venv/has-lab
