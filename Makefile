# Every target sets up what it needs. `make demo PYTHON=/path/to/python` chooses the interpreter.
VENV := .venv
BIN := $(VENV)/bin
PYTHON ?= python3 python3.13 python3.12 python3.11 python3.14 python
# uv, where it is installed, is several times quicker than pip. `make demo UV=` does without it.
UV ?= $(shell command -v uv 2>/dev/null)
# Neither compiles the libraries, of which the demo imports a small part.
PIP := $(if $(UV),$(UV) pip install --python $(BIN)/python,$(BIN)/python -m pip install --disable-pip-version-check --no-compile)
INSTALL := $(PIP) --quiet --constraint constraints.txt
PYTEST := $(if $(filter 1,$(SOAK)),TWOSETTLE_SOAK=1 )$(BIN)/pytest -q

.PHONY: demo install lint quick test test-local test-e2e test-faults bench schemas docs

demo: $(VENV)/runtime.done
	@$(BIN)/twosettle demo

# Where Python is told to keep no bytecode, each of the tests' processes would compile the source again.
install: $(VENV)/dev.done
	@$(BIN)/python -m compileall -qq services || true

# The tests on Docker spend much of their time waiting, so the others run beside them.
test: install
	@$(MAKE) --no-print-directory --jobs=2 --keep-going \
		$(if $(filter output-sync,$(.FEATURES)),--output-sync=target) test-e2e lint test-local

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy services examples benchmarks
	$(BIN)/lint-imports
	$(BIN)/twosettle schemas --check

QUICK := tests/processors/intake tests/processors/test_every_mechanism.py tests/mechanisms/test_cases.py \
	tests/surface tests/web/api/test_roles.py
quick: install
	$(BIN)/ruff check .
	$(PYTEST) $(QUICK) -m "not e2e" --numprocesses=auto --maxprocesses=4

test-local: install
	$(PYTEST) --doctest-modules services --ignore=services/twosettle/runtime/migrations
	nice $(PYTEST) --durations=10 -m "not e2e" --numprocesses=auto --maxprocesses=4 --dist=worksteal

test-e2e: install
	$(PYTEST) --durations=10 -m e2e

test-faults: install
	$(PYTEST) -m faults

bench: install
	$(BIN)/python -m benchmarks

docs: install
	$(BIN)/mkdocs build
	@echo "Open site/index.html, or run $(BIN)/mkdocs serve for its search."

schemas: $(VENV)/runtime.done
	$(BIN)/twosettle schemas

$(BIN)/pip:
	@for python in $(PYTHON); do \
		if "$$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
			echo "Making $(VENV) with $$("$$python" --version)"; \
			exec $(if $(UV),$(UV) venv --quiet --seed --allow-existing --python "$$python","$$python" -m venv) $(VENV); \
		fi; \
	done; \
	echo "twosettle needs Python 3.11 or later, and none of these is: $(PYTHON)" >&2; \
	echo "Install it, or name it with PYTHON=/path/to/python." >&2; \
	exit 1

$(VENV)/runtime.done: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing twosettle in $(VENV)"
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/dev.done: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing twosettle and its test tools in $(VENV)"
	@$(INSTALL) --editable '.[dev]'
	@# The tests start many processes. A file for another version of Python fails to compile, and is never used.
	@$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' $(VENV)/lib || true
	@touch $@ $(VENV)/runtime.done
