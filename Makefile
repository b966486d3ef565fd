# Every target sets up what it needs in .venv, at the versions pinned in constraints.txt.
PYTHON ?= python3
CONDA ?= micromamba
BIN := .venv/bin
# Tools are run as modules, because the scripts in .venv/bin hold the path at which they were installed, and so
# break when the project's folder is copied or renamed.
RUN := $(BIN)/python -P -m
PIP := $(BIN)/python -m pip
INSTALL := $(PIP) install --quiet --constraint constraints.txt --editable
# The tests run in a process for each core, and more threads than cores would slow them down.
PYTEST := -m pytest --quiet --numprocesses logical --maxprocesses 4
ONE_THREAD := OMP_NUM_THREADS=1
PINS := pyproject.toml constraints.txt

.PHONY: reproduce quick test test-lowest test-conda lint lab benchmark race readings notebooks book browser-check pins

reproduce: .venv/base
	$(RUN) qpmf reproduce

quick: .venv/base
	$(RUN) qpmf reproduce --quick

test: .venv/test
	$(ONE_THREAD) $(BIN)/python -P $(PYTEST)

# Every direct dependency at the oldest version that pyproject.toml allows, in an environment of its own.
test-lowest: $(BIN)/python
	$(RUN) venv .venv/lowest
	grep -oE '"[a-z-]+>=[0-9a-z.]+' pyproject.toml | sed 's/"//; s/>=/==/' > .venv/lowest/pins.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/pins.txt --editable ".$(EXTRAS_test)"
	$(ONE_THREAD) .venv/lowest/bin/python $(PYTEST) --override-ini addopts=--doctest-modules --dist loadfile \
		--nbval-lax --nbval-current-env

# The same tests in the environment of environment.yml. Set CONDA=conda or CONDA=mamba to use that program.
test-conda:
	rm -rf .venv/conda
	$(CONDA) env create --quiet --yes --prefix "$(CURDIR)/.venv/conda" --file environment.yml
	$(ONE_THREAD) $(CONDA) run --prefix "$(CURDIR)/.venv/conda" python $(PYTEST)

lint: .venv/test
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy

lab: .venv/lab
	PATH="$(CURDIR)/$(BIN):$$PATH" $(RUN) jupyterlab --config notebooks/jupyter_lab_config.py

# FOLDERS and TEST_SETS are comma-separated folders of problem files: see docs/performance.md.
benchmark: .venv/benchmark
	mkdir -p build
	$(RUN) papermill notebooks/10_benchmark.ipynb build/benchmark.ipynb --no-progress-bar --stderr-file - \
		-p families all -p largest 150000 -p solvers all -p time_limit 60 -p out . -p overwrite True \
		-r folders "$$FOLDERS" -r test_sets "$$TEST_SETS"

race: .venv/base
	$(RUN) qpmf.study.race "$$TEST_SETS"

readings: .venv/base
	$(BIN)/python -P -c 'from qpmf.study.readings import run_all; run_all(out=".")'

notebooks: .venv/test
	$(RUN) qpmf.study.notebooks notebooks/[0-9][0-9]_*.ipynb

book: .venv/book
	$(RUN) sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs . build/book/html --doctree-dir build/book/cache
	cp build/book/html/README.html build/book/html/index.html
	@echo "Open build/book/html/index.html"

browser-check: .venv/browser book
	$(BIN)/python tests/browser_check.py

pins: .venv/pip
	$(PIP) install --quiet uv
	$(RUN) uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "qpmf needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# `uv venv` leaves pip out, and Debian's Python may lack ensurepip.
.venv/pip: | $(BIN)/python
	@$(PIP) --version >/dev/null 2>&1 || $(RUN) ensurepip >/dev/null || uv pip install --quiet --python $(BIN)/python pip
	@touch $@

# An editable install holds the project's path too. So record the path, and install qpmf again if it has changed.
.venv/folder: | $(BIN)/python
	@pwd -P > $@
ifneq ($(CURDIR),$(shell cat .venv/folder 2>/dev/null))
.PHONY: .venv/folder
endif

EXTRAS_test := [test,cvxpy,benchmark,supernodal]
EXTRAS_lab := [lab,cvxpy,benchmark]
EXTRAS_benchmark := [benchmark,supernodal]
EXTRAS_book := [book]
EXTRAS_browser := [lab,browser]

.venv/base .venv/test .venv/lab .venv/benchmark .venv/book .venv/browser: $(PINS) .venv/folder | .venv/pip
	$(INSTALL) ".$(EXTRAS_$(@F))"
	touch $@
