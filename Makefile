PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet --disable-pip-version-check

.PHONY: demo test quick lint benchmarks

demo: $(VENV)/.installed
	$(BIN)/streamlls demo

test: $(VENV)/.installed-all
	$(BIN)/python -m pytest

quick: $(VENV)/.installed-all
	$(BIN)/python -m pytest -m 'not slow'

lint: $(VENV)/.installed-all
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	.ci/check-installed $(abspath $(BIN))/python

benchmarks: $(VENV)/.installed-all .venv-peers
	for name in $(basename $(notdir $(wildcard benchmarks/[a-z]*.py))); do \
		$(BIN)/python -m benchmarks.$$name || exit 1; \
	done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamlls needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing streamlls and its dependencies in $(VENV)"
	$(BIN)/python $(INSTALL) -e .
	touch $@

$(VENV)/.installed-all: pyproject.toml | $(BIN)/python
	@echo "Installing streamlls with all extras in $(VENV)"
	$(BIN)/python $(INSTALL) -e '.[formats,ephys,sleap,monitor,dask,dev]'
	touch $@ $(VENV)/.installed

# The detectors that the benchmarks compare with; claspy pins an older Numba than ours.
.venv-peers:
	$(PYTHON) -m venv $@
	$@/bin/python $(INSTALL) claspy changepoint_online dynamax river ruptures || { rm -r $@; exit 1; }
