# Each target sets up what it needs in .venv, with any Python from 3.11 on.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench docs figures

demo: $(VENV)/has-geo
	mkdir -p demo
	$(BIN)/pdespread run italy --out demo/italy.nc --force
	$(BIN)/pdespread plot demo/italy.nc --out demo/italy.png --out demo/italy.gif --force

test: $(VENV)/has-geo+dask+live+movie+test
	@bash .ci/qt-libraries $(BIN)/python
	OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/has-geo+dask+live+movie+test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-geo+live+bench
	$(BIN)/python benchmarks/run.py

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build
	@echo "Open site/index.html in a browser."

# Redraws the tutorial's figures with its own code.
figures: $(VENV)/has-geo
	$(BIN)/python docs/examples.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# has-a+b marks that the extras a and b are installed.
comma = ,
.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(subst +,$(comma),$*)]"
	touch $@
