BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
ON_TWO_RANKS := mpirun -n 2 $(BIN)/python -m pytest -q -x -p no:cacheprovider

.PHONY: setup demo test test-full test-release lint docs bench

setup: .venv/.ready

.venv/.ready: pyproject.toml scripts/make_venv.sh
	sh scripts/make_venv.sh
	touch $@

demo: setup
	$(BIN)/python demos/beam_bending.py

test: setup
	$(BIN)/python -m pytest -n 2 $(PYTEST_ARGS)

test-full: setup
	$(BIN)/python -m pytest -n 2 --full $(PYTEST_ARGS)
	$(ON_TWO_RANKS) -m two_ranks

test-release: setup
	$(BIN)/python -m pytest -n 2 --release --only-added $(PYTEST_ARGS)
	$(ON_TWO_RANKS) --release -m "two_ranks and (long or release)"

lint: setup
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

docs: setup
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs site

bench: setup
	$(BIN)/python -m pip install --quiet ngsolve
	$(BIN)/python benchmarks/compare.py $(BENCH_ARGS)
	$(BIN)/python benchmarks/compare_mount.py $(BENCH_ARGS)
	$(BIN)/python benchmarks/membrane.py
	$(BIN)/python benchmarks/contact.py
	$(BIN)/python benchmarks/hard_contact.py $(BENCH_ARGS)
	$(BIN)/python benchmarks/sweep.py
