PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
LOWEST := build/lowest
DEV := $(VENV)/extras-installed
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo docs references ladder-references test test-long test-quick test-lowest lint format clean

demo: $(BIN)/madvm
	$(BIN)/madvm compare

# Compiling comes first, or each worker would compile the same kernels.
test: $(DEV)
	$(BIN)/madvm compile
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# Whole trainings, reproductions and replays, which `make test` leaves out.
test-long: $(DEV)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m long

# The model, the policies and the readers, without real traces, clusters and long episodes.
test-quick: $(DEV)
	MADVM_DATA= OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal \
		tests/madvm_env tests/policies tests/traces tests/experiments/test_evaluate.py \
		tests/test_layout.py -k 'not (test_compiled or distributed or test_exact or test_agents)' \
		--ignore tests/policies/test_plus.py --ignore tests/policies/test_plus_sturdiness.py

# Any warning, such as a broken link, fails the build.
docs: $(DEV)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

# Each lower bound in pyproject.toml becomes a pin. PyTorch is not ours to bound.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' \
		| sed 's/>=/==/' > $(LOWEST)/pins.txt
	grep -E '^(torch|pytest)' constraints.txt >> $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/pins.txt --editable .
	$(LOWEST)/bin/pytest --numprocesses 2 --dist worksteal tests/release tests/traces \
		tests/experiments/test_compare.py tests/experiments/test_extra_cost.py

# The suite's reference results, as in: make references POLICIES="--tune bfd". They need all real traces.
references: $(DEV)
	$(BIN)/python -m madvm_env.experiments.plans.suite.update $(POLICIES)

# The ladder's reference results, as in: make ladder-references RUNGS=MadVM-Tide8-v0
ladder-references: $(DEV)
	OMP_NUM_THREADS=1 $(BIN)/python -m madvm_env.experiments.ladder.update $(RUNGS)

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(DEV)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

clean:
	rm -rf $(VENV) build dist *.egg-info .*_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"Python 3.11 or newer is needed. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(BIN)/madvm: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing madvm-env into $(VENV). This takes about a minute."
	$(INSTALL) .

$(DEV): pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing madvm-env and all extras into $(VENV). This takes a few minutes."
	$(INSTALL) '.[dev,docs,rl,distributed]'
	@touch $@
