VENV ?= .venv
EXTRAS ?= test,lint
TESTS ?= tests
ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
EXE := .exe
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := $(VENV)/$(SCRIPTS)
LOWEST ?= .venv-lowest
PYTEST_FLAGS ?= -n auto

.PHONY: demo test test-slow test-lowest lint notebooks

demo: $(VENV)/installed
	$(BIN)/nbp demo

test: $(VENV)/installed-$(EXTRAS)
	$(BIN)/python -m pytest $(PYTEST_FLAGS) -m "not slow" $(TESTS)

test-slow: $(VENV)/installed-$(EXTRAS)
	$(BIN)/python -m pytest $(PYTEST_FLAGS) -m slow $(TESTS)

# The fast tests on the lowest versions that pyproject.toml allows, which need Python 3.11 or 3.12.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/$(SCRIPTS)/python -m pytest $(PYTEST_FLAGS) -m "not slow" $(TESTS)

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

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/$(SCRIPTS)/python -m pip install --quiet uv
	$(LOWEST)/$(SCRIPTS)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--requirements pyproject.toml --extra test --editable .
	touch $@
