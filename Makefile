PYTHON ?= python3
CORES ?= 2
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# pip leaves an editable install uncompiled. Where Python may not write bytecode, every job would compile it anew.
COMPILE := $(BIN)/python -m compileall -q src

.PHONY: run test lint test-slurm test-stack schema benchmark

run: .venv/installed
	$(BIN)/snakemake --cores $(CORES) --quiet rules host reason

test: lint
	$(BIN)/pytest --numprocesses $(CORES) --dist loadgroup --ignore tests/slurm --ignore tests/stack

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slurm: .venv/installed-dev
	bash tests/slurm/isolated.sh $(BIN)/pytest tests/slurm

test-stack: .venv/installed-dev
	bash tests/stack/run.sh

schema: .venv/installed
	$(BIN)/python -c 'import json, liepool.campaign.config as c; print(json.dumps(c.Config.model_json_schema(), indent=1))' \
		> workflow/schemas/config.schema.json

benchmark: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "liepool needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	$(COMPILE)
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	$(COMPILE)
	@touch $@ .venv/installed
