PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# Only what is imported gets compiled, which halves the set-up, provided that it is then kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: replicate test pytest lint wheel oldest bench validate docs setup lock

replicate: setup
	$(BIN)/dynprice replicate $(STUDY)

# On a fresh clone, the wheel is checked while the tools for the other two are installed.
test:
	$(MAKE) -j3 wheel lint pytest

pytest: setup
	$(BIN)/pytest -n 2 --dist loadgroup

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs a wheel away from the checkout, checks that it is whole, and runs a study from it.
wheel: .venv/runnable
	$(BIN)/python .ci/check_install.py wheel

# The same for every study, with each dependency at its lower bound. Needs Python 3.11.
oldest: setup
	$(BIN)/python .ci/check_install.py wheel --all --oldest

# Takes about an hour. BENCH picks parts, as in BENCH="kernels peers --buses bus.csv".
bench: setup
	$(PIP) -c requirements.lock econirl==0.1.1
	$(BIN)/python -m benchmarks $(BENCH)
	$(if $(BENCH),,$(BIN)/python -m benchmarks.shop)

# Coverage of intervals and scores of plans, over 50 simulated samples a study. It resumes.
validate: setup
	$(BIN)/python -m benchmarks.validate $(STUDY)

# Rewrites the reference pages that are made from data_specs.
docs: setup
	$(BIN)/python docs/generate.py

setup: .venv/installed

.venv/installed: .venv/runnable
	$(PIP) --no-deps -r requirements.lock
	touch $@

.venv/runnable: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dynprice needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) -c requirements.lock -e .
	touch $@

# Needs uv. Keeps the pinned versions that still fit pyproject.toml.
lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet -o requirements.lock
