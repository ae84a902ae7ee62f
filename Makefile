PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
WHEEL_VENV := $(VENV)-wheel
FOLDERS := cli embed sim firmware_py drivers kernels inputs

HOME_ASSISTANT := homeassistant==2024.3.3 paho-mqtt==1.6.1 janus==1.0.0 numpy==1.26.0 PyTurboJPEG==1.7.1

QUICK := tests/inputs tests/released/test_stored_files.py tests/docs/test_links.py \
	$(filter-out %/test_cache.py %/test_precompiled.py,$(wildcard tests/kernels/test_*.py)) \
	$(addprefix tests/firmware_py/,control/test_*controller.py devices guard operator/test_remedies.py rig state)

# The tests start hundreds of processes, and each would otherwise parse all of phloop's source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick compiled-kernels test-tools programs lint \
	wheels bench outside-bench arm-test arm64 boot-test embed-test lives mutants peers-test

demo: $(VENV)/.product
	$(BIN)/phloop run --emulate --fast --duration 30min --plot demo.png

# One worker more than there are cores, since the tests of real processes mostly wait.
test:
	$(MAKE) --no-print-directory -j2 $(VENV)/.product programs
	$(MAKE) --no-print-directory -j2 compiled-kernels test-tools
	$(BIN)/pytest -n $$(($$(nproc) + 1)) --dist worksteal -q -p strict_ci

quick: $(VENV)/.test
	$(BIN)/ruff check -q .
	$(BIN)/pytest -q -x $(QUICK)

# Or each worker would compile them for itself. If this fails, the tests say why.
compiled-kernels:
	-$(BIN)/python -c 'from precompile.entry_points import exercise; exercise()'

test-tools: lint $(VENV)/gpio/RPi.GPIO $(VENV)/gpio/rpi-lgpio

programs:
	tests/install-programs.sh

wheels: $(VENV)/.wheels
	rm -f dist/phloop-*.whl
	$(BIN)/python -m precompile

arm-test: wheels
	$(BIN)/python tests/boards/arm.py $(abspath $(VENV))-boards

boot-test: wheels
	$(BIN)/python tests/boards/boot.py $(abspath $(VENV))-boards

embed-test: wheels $(VENV)/.test
	$(BIN)/pip install -q fmpy
	PYTHONPATH=tests:benchmarks $(BIN)/python tests/boards/embed.py $(abspath $(VENV))-boards

# Every part runs, and then any miss fails it.
bench: $(VENV)/.test wheels
	$(PYTHON) -m venv --clear $(WHEEL_VENV)
	$(WHEEL_VENV)/bin/pip install -q dist/phloop-*_$$(uname -m).whl filterpy
	missed=0; \
	for words in "-m phloop.cli bench" benchmarks/real_run.py benchmarks/sd_card.py benchmarks/steps.py; do \
		$(WHEEL_VENV)/bin/python $$words || missed=1; \
	done; \
	for script in steps.py peers.py library.py; do $(BIN)/python benchmarks/$$script || missed=1; done; \
	exit $$missed

# Another author's plant and score. It brings JAX, so it has an environment of its own.
outside-bench: $(VENV)-outside/.done
	$(VENV)-outside/bin/python -W ignore::UserWarning benchmarks/outside.py

$(VENV)-outside/.done: pyproject.toml setup.py
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q -e . target-gym==0.6.1
	touch $@

lives: $(VENV)/.test
	$(BIN)/python tests/lives.py

mutants: $(VENV)/.test
	$(BIN)/python tests/mutants.py

# Needs Debian's prometheus and mosquitto, and Python 3.11 for this Home Assistant.
peers-test: $(VENV)/.test $(VENV)-ha/.done
	HA_PYTHON=$(abspath $(VENV))-ha/bin/python $(BIN)/pytest -q tests/peers/check_*.py

$(VENV)-ha/.done:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q uv  # pip takes many minutes to resolve it
	$(@D)/bin/uv pip install -q --python $(@D)/bin/python $(HOME_ASSISTANT)
	touch $@

arm64:
	tests/arm64.sh $(abspath $(VENV))-arm64

# mypy and the layer check must see the checkout under its import name.
lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	view=$$(mktemp -d) && trap 'rm -r "$$view"' EXIT && ln -s "$(CURDIR)" "$$view/phloop" && cd "$$view" && \
	$(BIN)/mypy --config-file phloop/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" $(FOLDERS:%=-p phloop.%) -p phloop.precompile && \
	$(BIN)/lint-imports --config phloop/pyproject.toml --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml setup.py | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.wheels: pyproject.toml setup.py | $(BIN)/pip
	$(BIN)/pip install -q -e ".[wheels]"
	touch $@

$(VENV)/.test: pyproject.toml setup.py | $(BIN)/pip
	$(BIN)/pip install -q -e ".[test]"
	touch $@

# Both GPIO libraries are called RPi.GPIO, so each has a folder. Where one does not build, its tests are skipped.
$(VENV)/gpio/%: | $(BIN)/pip
	-$(BIN)/pip install -q --target $@ $*
