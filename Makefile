PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
HUB_FOLDERS := hub-config model-metadata model-output target-data auxiliary-data

.PHONY: demo test docs

# Runs on a copy, so that the checkout stays clean.
demo: $(VENV)/.installed
	rm -rf build/demo
	mkdir -p build/demo
	cp -R $(HUB_FOLDERS) build/demo/
	$(BIN)/hubcore run --hub build/demo

test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/biome check --error-on-warnings
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/reference/generate.py
	RENEW_GUIDES=1 $(BIN)/pytest -q tests/project/test_guides.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed
