VENV ?= .venv
EXTRAS ?= test,lint
TESTS ?= tests
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
EXE := .exe
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif

.PHONY: demo test test-slow lint notebooks

demo: $(VENV)/installed
	$(BIN)/nbp demo

test: $(VENV)/installed-$(EXTRAS)
	$(BIN)/python -m pytest -n auto -m "not slow" $(TESTS)

test-slow: $(VENV)/installed-$(EXTRAS)
	$(BIN)/python -m pytest -n auto -m slow $(TESTS)

lint: $(VENV)/installed-$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Refreshes the outputs that the notebooks store.
notebooks: $(VENV)/installed-$(EXTRAS)
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

$(BIN)/python$(EXE):
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("This needs Python 3.11 or later. Name one: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python$(EXE)
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/installed-$(EXTRAS): pyproject.toml | $(BIN)/python$(EXE)
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$(EXTRAS)]'
	touch $@ $(VENV)/installed
