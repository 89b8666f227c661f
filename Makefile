# Each target sets up .venv first. Pass overrides as ARGS: make run ARGS="experiment=paper"
PYTHON ?= python3
ARGS ?=
BIN := .venv/bin
PUBLISHED := paper sensitivity our_defaults morris2019 yao2022 simnph_delayed conner2021 keogh2021 sondhi2021

.PHONY: run test lint docs bench publish

run: .venv/.has-run
	$(BIN)/python -m ltrcsim run $(if $(findstring experiment=,$(ARGS)),,experiment=recovery) $(ARGS)

# OpenBLAS's idle threads would spin on the other workers' cores.
test: export OPENBLAS_THREAD_TIMEOUT = 4
test: .venv/.has-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.has-dev
	$(BIN)/python scripts/gather_pages.py
	$(BIN)/mkdocs build

bench: .venv/.has-bench
	@Rscript -e 'source("tests/reference/peers.R"); library(npsurv)' || { echo "make bench needs R. On Debian: apt-get install" \
	  "r-cran-partykit r-cran-rpart r-cran-survival r-cran-ipred r-cran-npsurv"; exit 2; }
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/forests.py
	$(BIN)/python benchmarks/designs.py
	$(BIN)/python benchmarks/studies.py
	$(BIN)/python benchmarks/release.py 6dec8eb trials=100 figures=false

publish: .venv/.has-run
	for name in $(PUBLISHED); do \
	  $(BIN)/python -m ltrcsim run experiment=$$name out=results/local/reference || exit; \
	done
	$(BIN)/python scripts/publish.py results/local/reference

.venv/.has-run: EXTRAS := slurm,xlsx
.venv/.has-bench: EXTRAS := bench
.venv/.has-dev: EXTRAS := dev
.venv/.has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS)]'
	touch $@
