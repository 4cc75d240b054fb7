PYTHON ?= python3
BIN := .venv/bin

.PHONY: test lint demo docs bench bench-trust bench-invert bench-quality bench-measured bench-convergence bench-mpi

# Each target installs the extra that it needs into .venv, once.
.PRECIOUS: .venv/%.extra
.venv/%.extra: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

test: .venv/test.extra
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 -q

lint: .venv/test.extra
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

demo: .venv/tutorials.extra
	$(BIN)/python examples/demo.py build/demo.png
	$(BIN)/python examples/photographs.py build/photographs.png

# The gallery runs every tutorial, and fails if one does.
docs: .venv/docs.extra
	$(BIN)/sphinx-build -W --keep-going -q docs build/html

bench: .venv/bench.extra
	OMP_NUM_THREADS=1 PYPROXIMAL_LPVAR_FAST=1 $(BIN)/python benchmarks/lead.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/dropins.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/iterations.py
	OMP_NUM_THREADS=1 PYPROXIMAL_LPVAR_FAST=1 $(BIN)/python benchmarks/families.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/poisson.py
	$(BIN)/python benchmarks/peers.py
	PYPROXIMAL_LPVAR_FAST=1 $(BIN)/python benchmarks/scaling.py --huge
	$(BIN)/python benchmarks/restore_speed.py

bench-trust: .venv/bench.extra
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/trust.py

bench-invert: .venv/bench.extra
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/inversions.py $(IMPEDANCE)

bench-quality: .venv/bench.extra
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/quality.py

bench-measured: .venv/bench.extra
	$(BIN)/python benchmarks/measured.py $(FOLDER)

bench-convergence: .venv/bench.extra
	$(BIN)/python benchmarks/convergence.py

bench-mpi: .venv/bench.extra
	$(BIN)/python benchmarks/ranks.py
