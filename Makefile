# Needs Rust and Python 3.10 or later; everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: build demo test test-rust test-python lint packages bench

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --group dev
	touch $@

build: .venv/ready
	VIRTUAL_ENV="$(CURDIR)/.venv" $(BIN)/maturin develop --release --locked --quiet

demo: build
	$(BIN)/python examples/gbsg2.py

test: test-rust test-python

test-rust:
	cargo test --locked

test-python: build
	$(BIN)/python -m pytest

lint: .venv/ready
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo clippy --locked --all-targets --all-features -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --locked --no-deps
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy

packages: .venv/ready
	PYTHON=$(PYTHON) tests/packages.sh

# Also needs R with ranger, survival, maxstat and jsonlite. Rewrites the tables in docs/.
bench: build
	$(BIN)/python -m pip install --quiet --group bench
	$(BIN)/python benches/speed.py
	$(BIN)/python benches/accuracy.py
	$(BIN)/python benches/paper.py
	$(BIN)/python benches/simulation.py
	$(BIN)/python benches/competing.py
	$(BIN)/python benches/entry.py
	$(BIN)/python benches/tabular.py
	$(BIN)/python benches/intervals.py
