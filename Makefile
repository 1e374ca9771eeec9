# Needs only Python 3.11 or later. Each target makes the environment that it runs in.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# How many processes run tests. 0 runs them in pytest's own.
JOBS ?= auto
BOUNDS_TESTS ?= tests/core tests/fuzz
FUZZ_SCALE ?= 20
BROWSER_TESTS = tests/services/gateway/map

.PHONY: demo test bounds fuzz lint install clean

demo: $(VENV)/.installed
	$(BIN)/cflat demo

# Without npm, the tests that need its packages skip.
test: $(VENV)/.test $(if $(shell command -v npm),$(BROWSER_TESTS)/node_modules)
	$(BIN)/pytest --numprocesses $(JOBS) --maxprocesses 4 --dist loadfile

# Kernels are compiled again for this, into a cache of their own.
bounds: $(VENV)/.test
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest $(BOUNDS_TESTS)

fuzz: $(VENV)/.test
	NUMBA_BOUNDSCHECK=1 FUZZ_SCALE=$(FUZZ_SCALE) $(BIN)/pytest tests/fuzz

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.installed

clean:
	rm -rf $(VENV) .*_cache $(BROWSER_TESTS)/node_modules

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("cflat needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@

$(BROWSER_TESTS)/node_modules: $(BROWSER_TESTS)/package-lock.json
	cd $(BROWSER_TESTS) && npm ci --ignore-scripts --no-audit --no-fund
	@touch $@
