PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
SPREAD ?= --numprocesses auto --dist worksteal

.PHONY: demo test test-windows quick lint docs benchmarks

demo: $(VENV)/.installed
	$(BIN)/streamlls demo

test: $(VENV)/.installed-all
	$(BIN)/python -m pytest $(SPREAD)

quick: $(VENV)/.installed-all
	$(BIN)/python -m pytest $(SPREAD) -m 'not slow'

# Needs Wine and micromamba. TESTS chooses among the tests: make test-windows TESTS=tests/log
test-windows:
	PYTHON=$(PYTHON) .ci/test-windows $(TESTS)

lint: $(VENV)/.installed-all
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	.ci/check-installed $(abspath $(BIN))/python

# From nothing each time, since Sphinx checks only the pages that it reads anew.
docs: $(VENV)/.installed-docs
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . build/docs
	@echo "Open build/docs/index.html"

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

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	@echo "Installing streamlls and the manual's tools in $(VENV)"
	$(BIN)/python $(INSTALL) -e '.[docs]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-all: pyproject.toml | $(BIN)/python
	@echo "Installing streamlls with all extras in $(VENV)"
	$(BIN)/python $(INSTALL) -e '.[formats,ephys,sleap,nwb,pynapple,monitor,dask,docs,dev]'
	touch $@ $(VENV)/.installed $(VENV)/.installed-docs

# The detectors that the benchmarks compare with; claspy pins an older Numba than ours.
.venv-peers:
	$(PYTHON) -m venv $@
	$@/bin/python $(INSTALL) claspy changepoint_online dynamax river ruptures yasa || { rm -r $@; exit 1; }
