PYTHON ?= python3
# One more than CI has cores, since many tests wait for a process.
JOBS ?= 3
BIN := .venv/bin
# The tests start hundreds of interpreters, which need not each start BLAS's threads.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n $(JOBS) --dist worksteal

.PHONY: demo test test-all test-benchmarks test-versions check schemas studio

demo: .venv/installed
	test -e demo/workflow.xml || $(BIN)/splashflow init demo
	$(BIN)/splashflow run demo/workflow.xml --out demo/results -n 10

test: .venv/installed-dev
	$(PYTEST) -m 'not slow and not benchmark'

test-all: test test-benchmarks
	$(PYTEST) -m slow

test-benchmarks: .venv/installed-dev
	$(PYTEST) -m benchmark tests/test_benchmarks.py

# The core tests on the oldest Python with the lowest declared versions, and on the newest Python.
test-versions: .venv/installed-dev
	$(BIN)/python .ci/versions.py

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

schemas: .venv/installed
	$(BIN)/python -m splashflow.spec.xsd sadl_schemas

# Only a change under frontend/ needs this, and Node.
studio: frontend/node_modules/.package-lock.json
	cd frontend && npm run --silent check && npm run --silent build

frontend/node_modules/.package-lock.json: frontend/package-lock.json
	cd frontend && npm ci --no-audit --no-fund

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"splashflow needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed
