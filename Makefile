PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-s3 docs lint package bench

demo: $(VENV)/has-examples
	$(BIN)/python examples/migraine_diary.py

# Each core has a process, so threads of BLAS would only wait for each other.
test: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist loadgroup

# Needs SeaweedFS: `weed` on the path, or WEED=/path/to/weed.
test-s3: $(VENV)/has-test
	$(BIN)/python -m pytest -q tests/s3/check_s3.py

docs: $(VENV)/has-docs
	$(BIN)/python -m website

lint: $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

package: $(VENV)/has-lint
	$(BIN)/python -m tests.package.check wheel

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.proportional

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra, so that a target installs only what it needs.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@
