# Each target sets up .venv first. Pass overrides as ARGS: make run ARGS="experiment=paper"
PYTHON ?= python3
ARGS ?=
BIN := .venv/bin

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
	@Rscript tests/reference/peers.R || { echo "make bench needs R. On Debian: apt-get install" \
	  "r-cran-partykit r-cran-rpart r-cran-survival r-cran-ipred"; exit 2; }
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/forests.py
	$(BIN)/python benchmarks/designs.py
	$(BIN)/python benchmarks/studies.py

publish: .venv/.has-run
	$(BIN)/python -m ltrcsim run experiment=paper out=results/local/reference
	$(BIN)/python -m ltrcsim run experiment=sensitivity out=results/local/reference
	$(BIN)/python -m ltrcsim run experiment=forests out=results/local/reference
	$(BIN)/python -m ltrcsim run experiment=morris2019 out=results/local/reference
	$(BIN)/python -m ltrcsim run experiment=yao2022 out=results/local/reference
	$(BIN)/python -m ltrcsim run experiment=simnph_delayed out=results/local/reference
	$(BIN)/python -m ltrcsim run experiment=conner2021 out=results/local/reference
	$(BIN)/python -m ltrcsim run experiment=keogh2021 out=results/local/reference
	$(BIN)/python -m ltrcsim run experiment=sondhi2021 out=results/local/reference
	$(BIN)/python scripts/publish.py results/local/reference

.venv/.has-run: EXTRAS := slurm,xlsx
.venv/.has-bench: EXTRAS := bench
.venv/.has-dev: EXTRAS := dev
.venv/.has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS)]'
	touch $@
