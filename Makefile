PYTHON ?= python3
BIN := .venv/bin
# The tests, the linters and the manual get the exact versions in constraints.txt. `make install` takes the
# newest, as a user's install does.
VERSIONS ?= --constraint constraints.txt
# Macs take the newest versions that have a wheel: the pinned numba has none for Intel, nor netCDF4 for macOS 14.
ifeq ($(shell uname -s),Darwin)
VERSIONS := --prefer-binary
endif
# Which pins `make lock` renews: all of them; `UPGRADE="-P numpy"` one; `UPGRADE=` none but those that must move.
UPGRADE ?= --upgrade

.PHONY: run install test test-slow lint bench studies docs lock

run: install
	$(BIN)/cycler run configs/osse.yaml
	$(BIN)/cycler report runs/osse

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -m "not slow" -n 2 --dist worksteal

test-slow: .venv/installed-dev .venv/checks/installed
	$(BIN)/pytest -m slow -n 2 --dist worksteal -rfEP --show-capture=stdout

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install .venv-peers/installed
	$(BIN)/python scripts/bench/run.py --peers .venv-peers/bin/python

studies: install
	$(BIN)/python scripts/score_lorenz.py
	$(BIN)/python scripts/studies.py
	$(BIN)/python scripts/score_hybrid.py
	$(BIN)/python scripts/buehner.py
	$(BIN)/python scripts/climate.py
	$(BIN)/python scripts/score_satellite.py
	$(BIN)/python scripts/parts.py

docs: .venv/installed-docs
	$(BIN)/python scripts/reference.py > docs/reference/config.md
	$(BIN)/mkdocs build --strict

# uv, unlike `pip freeze`, resolves for the oldest supported Python on any machine, and plain pip reads the
# result. Its --universal would leave out eccodeslib, which only some of eccodes's wheels name.
lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --extra docs $(UPGRADE) \
		--python-version 3.11 --python-platform x86_64-manylinux_2_28 \
		--no-python-downloads --quiet --no-annotate --custom-compile-command "make lock" \
		--output-file constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[cluster,eccodes]"
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(VERSIONS) --editable ".[dev]"
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(VERSIONS) --editable ".[docs]"
	touch $@

# The outside checkers get an environment of their own, because pyDARTdiags would hold pandas below 3.
.venv/checks/installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv .venv/checks
	.venv/checks/bin/python -m pip install --quiet --editable ".[checks]"
	touch $@

.venv-peers/installed: scripts/bench/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement $<
	touch $@
