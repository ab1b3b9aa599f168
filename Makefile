PYTHON ?= python3
# The public data sets, which the project does not ship: see docs/benchmarks.md.
export BURSTWATCH_DATA ?= $(abspath ../shared/data)
# Tests run side by side, and models are small: more threads would only fight over the cores.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1
export ORT_DISABLE_TELEMETRY = 1
export PIP_DISABLE_PIP_VERSION_CHECK = 1

BIN = .venv/bin
OLDEST = build/oldest
# Many tests wait for a service, so there are more workers than a small machine has cores.
PYTEST = pytest --numprocesses 4 --dist worksteal --quiet
# Only `make test` runs these long tests. A second run on the oldest packages would take CI past 15 minutes.
LONGEST = --ignore tests/agent/outputs/blocking/test_gateway.py --ignore tests/agent/detect/test_under_attack.py \
	--deselect tests/agent/detect/test_scenarios.py::test_busy_traffic_stays_quiet_through_every_view

.PHONY: help demo test test-oldest lint check-install check-arm fuzz clean

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile

demo: .venv/server ## Run a small fleet on simulated traffic, with its dashboard
	@$(BIN)/burstwatch-server demo

test: .venv/everything ## Run the tests; as root, first install the Debian packages that they use
	@.ci/system-packages
	$(BIN)/$(PYTEST)

test-oldest: $(OLDEST)/ready ## Run the agent's tests with numpy 1.24, paho-mqtt 1.6 and no onnxruntime
	@.ci/system-packages
	$(OLDEST)/bin/$(PYTEST) $(LONGEST) tests/agent tests/config tests/sketches/test_conformance.py

lint: .venv/everything ## Run ruff on all code, and strict mypy on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/typecheck

check-install: ## Install the wheel, and the last commit by its git URL, and use each outside the checkout
	PYTHON=$(PYTHON) .ci/check-install

check-arm: .venv/everything ## Run scan and a model on 32-bit ARM under qemu-user, and compare the incidents
	.ci/check-arm

fuzz: .venv/everything ## Fuzz every parser with atheris
	$(BIN)/pip install --quiet --editable '.[fuzz]'
	$(BIN)/python -m tests.fuzz

bench-%: .venv/everything
	$(BIN)/python -m benchmarks.$*

clean: ## Remove the environments and what was built
	rm -rf .venv build *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/server: pyproject.toml | $(BIN)/pip
	@echo "Installing burstwatch into .venv ..."
	@$(BIN)/pip install --quiet --editable '.[server]'
	@touch $@

.venv/everything: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable '.[export,server,postgres,test,lint,bench]'
	@touch $@ .venv/server

$(OLDEST)/ready: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/pip install --quiet --editable '.[test]' 'numpy==1.24.*' 'paho-mqtt==1.6.*'
	$(OLDEST)/bin/pip uninstall --quiet --yes onnxruntime
	@touch $@
