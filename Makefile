# Needs Rust and Python 3.10 or later; everything else goes into .venv, or .venv-demo.
PYTHON ?= python3
BIN := .venv/bin
DEMO := .venv-demo

.PHONY: build demo docs test test-rust test-python test-arm test-windows lint format packages wheels bench

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --no-compile --group dev
	touch $@

build: .venv/ready
	VIRTUAL_ENV="$(CURDIR)/.venv" $(BIN)/maturin develop --release --locked --quiet

$(DEMO)/ready: Cargo.lock Cargo.toml pyproject.toml build.rs $(shell find src python -name '*.rs' -o -name '*.py')
	@echo "1/3 Installing maturin into $(DEMO)"
	@$(PYTHON) -m venv $(DEMO)
	@$(DEMO)/bin/python -m pip install --quiet --disable-pip-version-check "maturin>=1.9.4,<2"
	@echo "2/3 Compiling the Rust crate. The first time takes a few minutes, most of them on its last line."
	@rm -rf $(DEMO)/wheels
	@$(DEMO)/bin/maturin build --release --locked --interpreter $(DEMO)/bin/python --out $(DEMO)/wheels
	@echo "3/3 Installing it, with NumPy and scikit-learn"
	@$(DEMO)/bin/python -m pip install --quiet --disable-pip-version-check --force-reinstall --no-deps $(DEMO)/wheels/*.whl
	@$(DEMO)/bin/python -m pip install --quiet --disable-pip-version-check $(DEMO)/wheels/*.whl
	@touch $@

demo: $(DEMO)/ready
	@$(DEMO)/bin/python examples/gbsg2.py

docs: build
	rm -rf docs/api site
	$(BIN)/sphinx-build --quiet --fail-on-warning --jobs auto docs site
	@echo "The manual is at site/index.html"

test: test-rust test-python

# Only the unit tests run long enough to repay an optimised build.
CARGO_TEST := cargo test --locked --features ndarray
UNOPTIMISED := --config profile.test.package.maxstat-forest.opt-level=0

test-rust:
	$(CARGO_TEST) --lib
	$(CARGO_TEST) $(UNOPTIMISED) --test '*'
	$(CARGO_TEST) $(UNOPTIMISED) --doc

test-python: build
	$(BIN)/python -m pytest --numprocesses 2

test-arm:
	tests/arm.sh

test-windows:
	PYTHON=$(PYTHON) .ci/wheels linux windows
	PYTHON=$(PYTHON) tests/windows.sh

MDFORMAT := $(BIN)/mdformat --wrap 100 --number --compact-tables README.md docs tests/reference

format: .venv/ready
	cargo fmt
	$(BIN)/ruff format
	$(MDFORMAT)

lint: .venv/ready
	cargo fmt --check
	cargo clippy --locked -- -D warnings
	cargo clippy --locked --all-targets --all-features -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --locked --no-deps
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(MDFORMAT) --check

packages: .venv/ready
	PYTHON=$(PYTHON) tests/packages.sh

wheels:
	PYTHON=$(PYTHON) .ci/wheels

# Also needs plink2, and R with grf, ranger, survival, maxstat, partykit, riskRegression, ggplot2 and jsonlite. Rewrites the tables in docs/.
bench: build
	$(BIN)/python -m pip install --quiet --group bench
	$(BIN)/python benches/speed.py
	$(BIN)/python benches/limits.py
	$(BIN)/python benches/accuracy.py
	$(BIN)/python benches/boosting.py
	$(BIN)/python benches/paper.py
	$(BIN)/python benches/simulation.py
	$(BIN)/python benches/competing.py
	$(BIN)/python benches/entry.py
	$(BIN)/python benches/tabular.py
	$(BIN)/python benches/intervals.py
	$(BIN)/python benches/designs.py
	$(BIN)/python benches/cutpoints.py
	$(BIN)/python benches/screens.py
	$(BIN)/python benches/groups.py
	$(BIN)/python benches/effects.py
	$(BIN)/python benches/visits.py
	$(BIN)/python benches/claims.py
	$(BIN)/python benches/predictions.py
	$(BIN)/python benches/internal.py
	$(BIN)/python benches/constants.py
	$(BIN)/python benches/validation.py
	$(BIN)/python benches/explaining.py
	$(BIN)/python benches/growth.py
