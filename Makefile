# Each target sets up what it needs in .venv, with any Python from 3.11 on.
# Every recipe only starts a program, so that cmd.exe can run it as well as a Unix shell.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS = Scripts
else
PYTHON ?= python3
SCRIPTS = bin
endif
VENV ?= .venv
FLOORS ?= .venv-floors
BIN = $(VENV)/$(SCRIPTS)
OLD = $(FLOORS)/$(SCRIPTS)
# Which tests to run, as in `make test TESTS=tests/model`. By default, all of them.
TESTS ?=
PYTEST = -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(TESTS)

.PHONY: demo test floors lint bench docs figures

demo: $(VENV)/has-geo
	"$(BIN)/python" -c "import os; os.makedirs('demo', exist_ok=True)"
	"$(BIN)/pdespread" run italy --out demo/italy.nc --force
	"$(BIN)/pdespread" plot demo/italy.nc --out demo/italy.png --out demo/italy.gif --force

test floors: export OPENBLAS_NUM_THREADS = 1
test floors: export OMP_WAIT_POLICY = passive

test: $(VENV)/has-geo+dask+live+movie+test
	@"$(BIN)/python" .ci/qt_libraries.py
	"$(BIN)/python" $(PYTEST)

# Runs the tests on the oldest versions that pyproject.toml allows, in an environment of its own.
floors: $(FLOORS)/installed
	@"$(OLD)/python" .ci/qt_libraries.py
	"$(OLD)/python" $(PYTEST)

lint: $(VENV)/has-geo+dask+live+movie+test $(VENV)/has-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

bench: $(VENV)/has-geo+live+bench
	"$(BIN)/python" benchmarks/run.py

docs: $(VENV)/has-docs
	"$(BIN)/mkdocs" build
	@echo Open site/index.html in a browser.

# Redraws the tutorial's figures with its own code.
figures: $(VENV)/has-geo
	"$(BIN)/python" docs/examples.py

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv "$(VENV)"

# has-a+b marks that the extras a and b are installed.
comma = ,
.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --editable ".[$(subst +,$(comma),$*)]"
	@"$(BIN)/python" -c "open('$@', 'w').close()"

# The tools of the tests have no floors, so they are chosen in a second step.
$(FLOORS)/installed: pyproject.toml
	$(PYTHON) -m venv --clear "$(FLOORS)"
	"$(OLD)/python" -m pip install --quiet uv
	"$(OLD)/python" -m uv pip compile --quiet pyproject.toml --output-file "$(FLOORS)/floors.txt" --resolution lowest-direct --only-binary :all: --no-header --extra geo --extra dask --extra live --extra movie
	"$(OLD)/python" -m uv pip install --quiet --constraint "$(FLOORS)/floors.txt" --editable ".[geo,dask,live,movie,test]"
	@"$(OLD)/python" -c "open('$@', 'w').close()"
