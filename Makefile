# Each target sets up .venv first. Without make, see the README.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint wheel bench pictures

demo: $(READY)
	$(BIN)/drivetest demo

test: $(READY)
	$(BIN)/pytest -n auto --dist worksteal -q

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

# Builds the wheel, and runs its demo in a clean environment outside the checkout.
wheel: $(READY)
	$(BIN)/python -m scripts.check_install wheel

# On an idle machine. Some only: make bench ONLY="rig logger"
bench: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m benchmarks $(ONLY)

pictures: $(READY)
	$(BIN)/python -m benchmarks.pictures

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
