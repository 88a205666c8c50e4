PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The benchmarks' peers hold pandas below version 3, so they get an environment of their own.
PEERS_VENV ?= benchmarks/.venv

UV := .cache/uv/bin/uv

.PHONY: demo test lint test-newest test-lowest pins bench figures

demo: $(VENV)/.installed
	$(BIN)/river-tpmoe demo --plot demo.png

test: lint
	$(call run-tests,$(VENV))

run-tests = $(1)/bin/river-tpmoe compile && $(1)/bin/pytest -n 2 --dist loadfile

# The tests on the newest version of every library, with our caps lifted.
test-newest: $(UV)
	$(UV) venv --quiet --clear --python $(PYTHON) .cache/newest
	sed -E 's/,<[0-9.]+"/"/; s/==[0-9.]+"/"/' pyproject.toml > .cache/newest/pyproject.toml
	$(UV) pip install --python .cache/newest --upgrade --all-extras -r .cache/newest/pyproject.toml
	$(UV) pip install --python .cache/newest --no-deps --editable .
	$(call run-tests,.cache/newest)

# The tests on the lowest versions that pyproject.toml allows.
test-lowest: $(UV)
	$(UV) venv --quiet --clear --python $(PYTHON) .cache/lowest
	$(UV) pip install --python .cache/lowest --resolution lowest-direct --editable ".[dev]"
	$(call run-tests,.cache/lowest)

# Pin what pyproject.toml needs. `make pins ARGS=--upgrade` also moves the present pins.
pins: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-annotate --all-extras \
		--custom-compile-command "make pins" --output-file constraints.txt $(ARGS) pyproject.toml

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

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

$(UV):
	$(PYTHON) -m venv .cache/uv
	.cache/uv/bin/python -m pip install --quiet "uv>=0.8"
