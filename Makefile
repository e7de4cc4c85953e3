PYTHON ?= python3
VENV ?= .venv
ROS_VENV ?= .venv-ros
OLDEST_VENV ?= .venv-oldest
# Ubuntu 24.04's.
OLDEST_PYTHON ?= python3.12
# Public recordings and the peers' runner, for `make bench`; see docs/benchmarks.md.
DATA ?= ../shared/data
WHOLE ?= ../whole
PEERS ?= ../shared/peers
PEERS_VENV ?= .venv-peers

# Which mode `make demo` shows.
MODE = atlanta

BIN := $(VENV)/bin

# A sourced ROS 2 offers pytest plugins that fail on a current pytest. The tests need none.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1
ROS_ENVIRONMENT := $(PYTHON) tools/ros_environment.py

.PHONY: demo test test-all test-slow test-ros test-oldest lint bench ros-env wheel

# What each mode's demo simulates, and any settings of its run. atlanta has a recording.
DEMO_MODES := atlanta manhattan wall_floor chessboard particle
DEMO_WORLD_manhattan := flat --set duration=180
DEMO_WORLD_wall_floor := course
DEMO_WORLD_chessboard := tour --set rate=15
DEMO_WORLD_particle := circle
DEMO_SETTINGS_chessboard := --set board.square=0.04
DEMO_INPUT := out/demo-inputs/$(MODE)

ifeq ($(MODE),atlanta)
demo: $(VENV)/.run
	$(BIN)/plumbline run rosbags/room --out out/demo
else ifdef DEMO_WORLD_$(MODE)
demo: $(VENV)/.run $(DEMO_INPUT)/metadata.yaml
	$(BIN)/plumbline run $(DEMO_INPUT) --mode $(MODE) --out out/demo-$(MODE) $(DEMO_SETTINGS_$(MODE))
else
demo:
	$(error unknown MODE '$(MODE)'; choose from: $(DEMO_MODES))
endif

# The simulator wants an empty folder, and a killed run may have left part of a bag.
out/demo-inputs/%/metadata.yaml: Makefile | $(VENV)/.run
	rm -rf $(@D)
	$(BIN)/plumbline sim $(DEMO_WORLD_$*) --out $(@D)

OFFLINE := $(BIN)/python -m pytest -p xdist -n 2 --dist loadfile --no-loadscope-reorder --ignore tests/ros

test: $(VENV)/.kernels
	$(OFFLINE) -m "not slow"

test-all:
	$(MAKE) --keep-going --jobs=1 test test-slow test-ros

test-slow: $(VENV)/.dev
	$(OFFLINE) -m slow

# Where ROS cannot be had, the tests still run, to be reported as skipped.
test-ros:
	@if $(ROS_ENVIRONMENT) --check; then \
		$(MAKE) ros-env && $(ROS_VENV)/bin/python -m pytest tests/ros; \
	else \
		$(MAKE) $(VENV)/.dev && $(BIN)/python -m pytest tests/ros; \
	fi

# What leans on the libraries most, and needs few kernels. `CORE=tests/modes` tries others.
CORE := tests/geometry tests/io tests/structure tests/test_api.py tests/cli/test_export.py \
	tests/frontend/test_images.py tests/frontend/test_points.py tests/frontend/test_board_search.py

OLDEST := $(abspath $(OLDEST_VENV))

# The install of docs/guides/install.md maps the sample bag. Then the core tests run with the oldest
# libraries laid over it. Two versions of Numba would overwrite each other's cache.
test-oldest: $(OLDEST_VENV)/.ready
	$(OLDEST)/bin/python -m colcon --log-base $(OLDEST)/log build --paths . \
		--build-base $(OLDEST)/build --install-base $(OLDEST)/install
	cd $(OLDEST) && . install/setup.sh && plumbline run "$(CURDIR)/rosbags/room" --out out
	PYTHONPATH="$(CURDIR)/src:$(OLDEST)/floors" NUMBA_CACHE_DIR="$(OLDEST)/kernels" \
		$(OLDEST)/bin/python -m pytest $(CORE)

ros-env: $(ROS_VENV)/.ready

# setuptools would pack whatever an earlier build left in build/lib.
wheel:
	rm -rf build/lib dist/plumbline_slam-*.whl
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir dist .

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

ifneq ($(wildcard $(PEERS)/run_peer.py),)
bench: $(PEERS_VENV)/.ready
PEER_FLAGS := --peer-runner "$(PEERS)/run_peer.py" --peer-python "$(PEERS_VENV)/bin/python"
endif

# ONLY names sections of docs/benchmarks.md. Where ROS cannot be had, those that need none still run.
bench: $(VENV)/.dev
ifneq ($(filter live navigating,$(or $(ONLY),live)),)
	-$(MAKE) ros-env
endif
	$(BIN)/python benchmarks/publish.py $(ONLY) --data "$(DATA)" --whole "$(WHOLE)" $(PEER_FLAGS) \
		--ros-python "$(ROS_VENV)/bin/python"

$(VENV)/.run: setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.run
	$(BIN)/python -m pip install --quiet --editable ".[dev,view,record3d]"
	touch $@

# Two modes at a time. Otherwise both of the tests' workers would compile the same kernels.
$(VENV)/.kernels: $(VENV)/.dev
	printf '%s\n' $(DEMO_MODES) | xargs -P 2 -n 1 $(BIN)/python -c \
		'import sys, plumbline_slam; plumbline_slam.System(sys.argv[1])'
	touch $@

# The marker holds the name of the ROS that was sourced, so that sourcing another one remakes it.
ifneq ($(shell cat $(ROS_VENV)/.ready 2>/dev/null),$(ROS_DISTRO))
.PHONY: $(ROS_VENV)/.ready
endif

$(ROS_VENV)/.ready: setup.py tools/beside-ros.txt tools/ros-wheels.txt tools/ros_environment.py
	$(ROS_ENVIRONMENT) --make $(ROS_VENV)
	echo "$(ROS_DISTRO)" > $@

# The second pip command is the one of docs/guides/install.md. It must leave what ROS was built against.
$(OLDEST_VENV)/.ready: tools/ubuntu.txt tools/beside-ros.txt tools/oldest.txt
	$(OLDEST_PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install --quiet -r tools/ubuntu.txt
	$(OLDEST)/bin/pip freeze | grep -E '^(numpy|scipy|opencv)' > $(OLDEST)/from-apt.txt
	$(OLDEST)/bin/pip install --quiet numpy==1.26.4 -r tools/beside-ros.txt
	$(OLDEST)/bin/pip freeze | grep -E '^(numpy|scipy|opencv)' | diff $(OLDEST)/from-apt.txt -
	$(OLDEST)/bin/pip install --quiet -c $(OLDEST)/from-apt.txt hypothesis matplotlib resvg-py \
		lzfse openexr
	$(OLDEST)/bin/pip install --quiet --target $(OLDEST)/floors numpy==1.26.4 -r tools/oldest.txt
	touch $@

$(PEERS_VENV)/.ready:
	$(PYTHON) -m venv $(PEERS_VENV)
	$(PEERS_VENV)/bin/python -m pip install --quiet orbslam3-python==2.0.0 open3d-cpu==0.20.0 \
		opencv-python-headless scipy pyyaml
	touch $@
