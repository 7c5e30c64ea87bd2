# Needs only Python 3.11 or newer and make. Everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test quick test-ray lint bench

demo: install
	$(BIN)/distfuse demo

install: .venv/.installed

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

quick: .venv/.test
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m 'not ray and not slow' $(ARGS)

# The cluster tests on another Ray, as in: make test-ray RAY=2.58.0
test-ray: .venv/.test
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target .venv/ray-$(RAY) 'ray==$(RAY)'
	PYTHONPATH=$(CURDIR)/.venv/ray-$(RAY) $(BIN)/pytest --numprocesses 2 --dist loadfile tests/distributed tests/cluster $(ARGS)

lint: .venv/.test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: .venv/.benchmark
	$(BIN)/python -m benchmarks $(ARGS)

.venv/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	@echo "Installing distfuse and its dependencies, which takes a minute or two."
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.test .venv/.benchmark: .venv/.%: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable '.[aws,competitors]' --group $*
	@touch $@
