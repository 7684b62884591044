PYTHON ?= python3
VENV ?= .venv
OUT ?= results/quick
BIN := $(VENV)/bin

.PHONY: run test lint docs lowest bench

run: $(VENV)/.run
	$(BIN)/tpm-sim run --out $(OUT)

# The tests start many processes, which are slow to import without cached bytecode.
test: $(VENV)/.dev
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build

lowest:
	PYTHON=$(PYTHON) .ci/lowest

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/dispatch.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
