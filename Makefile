# Each target sets up its own virtual environment; all it needs is Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# As pip does for a wheel: every node would else compile its sources where Python keeps no bytecode.
BYTECODE := $(BIN)/python -m compileall -q rotorloop/*/
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

.PHONY: fly test test-all viewers lint bench validate docs clean

fly: $(VENV)/.run
	$(BIN)/rotorloop fly $(ARGS)

test: $(VENV)/.dev
	$(PYTEST) -m 'not slow and not namespaces' $(ARGS)

test-all: $(VENV)/.dev
	$(PYTEST) $(ARGS)

# The npm packages for tests/viewers, which `test-all` skips without them. Only this needs Node.js.
viewers:
	cd tests/viewers && npm install --no-package-lock --ignore-scripts --no-audit --no-fund

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	set -e; for benchmark in benchmarks/bench_*.py; do $(BIN)/python $$benchmark; done

validate: $(VENV)/.autopilots
	@test -d "$(DATA)" || { echo "give the folder of measurements: make validate DATA=..."; exit 2; }
	$(BIN)/python benchmarks/validate.py "$(DATA)"

docs: $(VENV)/.dev
	$(BIN)/python docs/make_reference.py
	$(BIN)/python docs/make_pictures.py
	$(BIN)/python docs/make_thesis_figures.py
	$(BIN)/python docs/make_tutorial_pictures.py

clean:
	rm -rf $(VENV) .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
	rm -rf tests/viewers/node_modules

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "rotorloop needs Python 3.11 or newer: try make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.run: $(VENV)/.created pyproject.toml constraints.txt
	@echo "Installing rotorloop and its dependencies into $(VENV)"
	$(INSTALL) -e .
	@$(BYTECODE)
	@touch $@

$(VENV)/.autopilots $(VENV)/.bench $(VENV)/.dev: $(VENV)/.%: \
		$(VENV)/.created pyproject.toml constraints.txt
	@echo "Installing rotorloop[$*] into $(VENV)"
	$(INSTALL) -e '.[$*]'
	@$(BYTECODE)
	@touch $@ $(VENV)/.run
