PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt \
	--config-settings editable_mode=strict --editable

# The editable install links each file, so it is redone whenever files or requirements change.
SOURCES := find madvm_env traces policies experiments -type f -not -path '*/__pycache__/*'
STAMP := $(VENV)/installed-$(firstword $(shell ($(SOURCES) | sort; cat pyproject.toml constraints.txt) | cksum))

.PHONY: demo test lint format clean

demo: $(STAMP)
	$(BIN)/madvm compare

test: $(STAMP)-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# mypy runs in the linked tree, where the four folders are the one package that users import.
lint: $(STAMP)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/__editable__.* && $(CURDIR)/$(BIN)/mypy --config-file $(CURDIR)/pyproject.toml \
		--cache-dir $(CURDIR)/.mypy_cache

format: $(STAMP)-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

clean:
	rm -rf $(VENV) build dist *.egg-info .*_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"Python 3.11 or newer is needed. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(STAMP): | $(BIN)/python
	@rm -f $(VENV)/installed-*
	$(INSTALL) .
	@touch $@

$(STAMP)-dev: | $(BIN)/python
	@rm -f $(VENV)/installed-*
	$(INSTALL) '.[dev,rl,distributed]'
	@touch $(STAMP) $@
