PYTHON ?= python3
VENV ?= .venv
# Public recordings and the peers' runner, for `make bench`; see docs/benchmarks.md.
DATA ?= ../shared/data
PEERS ?= ../shared/peers
PEERS_VENV ?= .venv-peers

BIN := $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/.run
	$(BIN)/plumbline run rosbags/room --out out/demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ifneq ($(wildcard $(PEERS)/run_peer.py),)
bench: $(PEERS_VENV)/.ready
PEER_FLAGS := --peer-runner "$(PEERS)/run_peer.py" --peer-python "$(PEERS_VENV)/bin/python"
endif

bench: $(VENV)/.run
	$(BIN)/python benchmarks/recordings.py "$(DATA)" $(PEER_FLAGS)
	$(BIN)/python benchmarks/simulated.py

$(VENV)/.run: setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.run
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(PEERS_VENV)/.ready:
	$(PYTHON) -m venv $(PEERS_VENV)
	$(PEERS_VENV)/bin/python -m pip install --quiet orbslam3-python==2.0.0 open3d-cpu==0.20.0 \
		opencv-python-headless scipy pyyaml
	touch $@
