# Each target sets up its own virtual environment. Python 3.11 or newer: make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint test-install test-lowest benchmark

demo: $(VENV)/has-jaxcg
	mkdir -p demo
	$(BIN)/jaxcg demo --plot demo/pbc.png

test: $(VENV)/has-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-install: $(VENV)/has-dev
	bash .ci/install-test $(BIN)

test-lowest:
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/pip install -q -e ".[test]" $$($(PYTHON) .ci/lowest.py)
	.venv-lowest/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile

benchmark: $(VENV)/has-experiments
	$(BIN)/python experiments/benchmark/run.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-jaxcg: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
