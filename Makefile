PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-heavy lint slurm

demo: $(VENV)/.core
	$(BIN)/simwise demo

test: $(VENV)/.test
	$(PYTEST) -m 'not heavy'

# Installs PyTorch, Geant4 and Sionna. Needs the system programs that .ci/run names.
test-heavy: $(VENV)/.test-heavy
	$(PYTEST) -m heavy

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs root, and the Debian packages slurm-wlm, munge and iproute2.
slurm: $(VENV)/.test
	PYTHON=$(BIN)/python scripts/check-slurm.sh

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simwise needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.test-heavy $(VENV)/.lint: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
