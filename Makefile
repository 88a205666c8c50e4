PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The benchmarks' peers hold pandas below version 3, so they get an environment of their own.
PEERS_VENV ?= benchmarks/.venv

.PHONY: demo test lint bench figures

demo: $(VENV)/.installed
	$(BIN)/river-tpmoe demo --plot demo.png

test: lint
	$(BIN)/river-tpmoe compile
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(VENV)/.installed
	cd benchmarks && $(abspath $(BIN))/asv machine --yes && $(abspath $(BIN))/asv run --python=same

# make figures [GROUP=streams [ARGS=--no-peers]]. Only Table 1 needs PyTorch.
figures: $(PEERS_VENV)/.peers $(if $(filter table1,$(or $(GROUP),table1)),$(PEERS_VENV)/.table1)
	@$(PEERS_VENV)/bin/python -m benchmarks $(GROUP) $(ARGS)

$(PEERS_VENV)/.peers: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv $(PEERS_VENV)
	$(PEERS_VENV)/bin/python -m pip install --quiet --editable ".[dev]" -r benchmarks/requirements.txt
	touch $@

$(PEERS_VENV)/.table1: benchmarks/requirements-table1.txt | $(PEERS_VENV)/.peers
	$(PEERS_VENV)/bin/python -m pip install --quiet -r $<
	touch $@

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
