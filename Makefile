PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Tests run side by side, and each would start threads for all cores.
test-quick test test-slow test-long: export OPENBLAS_NUM_THREADS = 1

.PHONY: install demo test-quick test test-slow test-long test-wheel lint tutorials docs benchmark

install: $(VENV)/.core

demo: $(VENV)/.core
	$(BIN)/symfwi example demo

# One pass through every package: the tests that compile little, and one of each kind that do.
QUICK := \
  tests/symbolic tests/io tests/processing tests/cli tests/plot \
  tests/backend/test_locks.py tests/discrete/test_closed_forms.py \
  'tests/discrete/test_adjoints.py::test_adjoint_and_gradient[elastic]' \
  tests/equations/test_passivity.py tests/schemes/test_outside.py tests/schemes/test_meshes.py \
  tests/modeling/test_input.py tests/inversion/test_options.py tests/inversion/test_misfits.py \
  tests/jobs/test_jobs.py::test_from_a_job_to_a_report \
  tests/promises/test_formats.py tests/promises/test_surface.py tests/test_imports.py

test-quick: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --dist worksteal -q -m 'not slow' $(QUICK)

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --dist worksteal -q -m 'not slow'

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --dist worksteal -q -m 'slow and not long'

test-long: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --dist worksteal -q -m long

test-wheel:
	PYTHON=$(PYTHON) bash tests/from_a_wheel.sh

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The one that is named, as in make tutorials ONLY=03, or else all.
tutorials: $(VENV)/.dev
	$(BIN)/python tutorials/run.py $(ONLY)

docs: $(VENV)/.dev
	$(BIN)/python docs/reference.py
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	@echo 'Open build/site/index.html in a browser.'

benchmark: $(VENV)/.peer
	$(BIN)/python benchmarks/run.py

$(VENV)/.core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "symfwi needs Python 3.11 or later: run make PYTHON=python3.11")'
	@command -v $(firstword $(CC)) >/dev/null || command -v gcc >/dev/null || \
	  { echo "symfwi needs a C compiler. Install gcc (Debian and Ubuntu: apt install gcc), or set CC."; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	touch $@

# The pinned PyTorch goes first, so that neither an extra nor Deepwave pulls in another build.
$(VENV)/.dev: $(VENV)/.core
	$(BIN)/python -m pip install --quiet torch==2.13.0
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@

$(VENV)/.peer: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet deepwave==0.1.0
	touch $@
