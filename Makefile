PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
FOLDERS := cli sim firmware_py drivers kernels inputs

.PHONY: demo test lint

demo: $(VENV)/.product
	$(BIN)/phloop run --emulate --fast --duration 30min --plot demo.png

test: lint
	tests/install-programs.sh
	$(BIN)/pytest -n auto -q -p strict_ci

# mypy and the layer check must see the checkout under its import name.
lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	view=$$(mktemp -d) && trap 'rm -r "$$view"' EXIT && ln -s "$(CURDIR)" "$$view/phloop" && cd "$$view" && \
	$(BIN)/mypy --config-file phloop/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" $(FOLDERS:%=-p phloop.%) && \
	$(BIN)/lint-imports --config phloop/pyproject.toml --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml setup.py | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test: pyproject.toml setup.py | $(BIN)/pip
	$(BIN)/pip install -q -e ".[test]"
	touch $@
