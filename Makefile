# Each target sets up what it needs in a virtual environment, and works alone.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check
RUN := PATH="$(abspath $(BIN)):$$PATH" python

HAS_R := $(shell command -v Rscript)
HAS_BROWSER := $(shell command -v chromium)

.PHONY: help demo lab docs test lint examples notebooks validate record papers simulations bench

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.has-demo ## Analyse the mice and write a clinical paper, into build/
	@$(RUN) -m validation.notebooks --reports build tour clinical-paper

lab: $(VENV)/.has-lab ## Open the tour in JupyterLab
	$(RUN) -m jupyterlab notebooks/tour.ipynb $(LAB_OPTIONS)

docs: $(VENV)/.has-docs ## Build the manual as a site, into build/manual/
	$(RUN) -m validation.site

test: $(VENV)/.has-test $(if $(HAS_R),$(VENV)/.has-rpy2) $(if $(HAS_BROWSER),$(VENV)/.has-browser) ## Run the tests
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(RUN) -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(TEST_OPTIONS)

lint: $(VENV)/.has-lint ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

examples: $(VENV)/.has-files ## Run the manual's examples and store their outputs and figures
	$(RUN) -m validation.examples

notebooks: $(VENV)/.has-demo ## Run the notebooks and store their outputs
	$(RUN) -m validation.notebooks --store

validate: $(VENV)/.has-files $(VENV)/.has-rpy2 ## Compare with a live R, into docs/validation.md
	$(RUN) -m validation.against_r

record: $(VENV)/.has-files $(VENV)/.has-rpy2 ## Record R's answers for machines without R
	$(RUN) -m validation.against_r --record

papers: $(VENV)/.has-files ## Recompute the papers' tables, into docs/papers.md
	$(RUN) -m validation.papers

simulations: $(VENV)/.has-files ## Simulate levels and coverage, into docs/simulations.md
	$(RUN) -m validation.simulations

bench: $(VENV)/.has-files .venv-peers/.ready ## Time us beside the peers, into docs/performance.md
	$(RUN) -m validation.benchmarks --peers .venv-peers/bin/python $(BENCH_OPTIONS)

.NOTPARALLEL:
.PRECIOUS: $(VENV)/.has-%

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@

# rpy2 3.6 does not start with an R before 4.5. Without rpy2 the tests that need R say that they were skipped.
$(VENV)/.has-rpy2: | $(BIN)/python
	@$(INSTALL) "$$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2")')" && touch $@ \
		|| echo "rpy2 was not installed. It needs R and a C compiler (Debian: r-base-dev)."

.venv-peers/.ready: validation/benchmarks/install_peers.sh
	PYTHON=$(PYTHON) sh $< .venv-peers
	@touch $@
