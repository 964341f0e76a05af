PYTHON ?= python3
CORES ?= 2
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# pip leaves an editable install uncompiled. Where Python may not write bytecode, every job would compile it anew.
COMPILE := $(BIN)/python -m compileall -q src
CHECK_PYTHON := $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "liepool needs Python 3.11 or later: make PYTHON=python3.11")'

.PHONY: run test lint docs test-slurm test-stack test-conda test-floors schema benchmark

run: .venv/installed
	$(BIN)/snakemake --cores $(CORES) --quiet rules host reason

test: lint
	$(BIN)/pytest --numprocesses $(CORES) --dist loadgroup --ignore tests/slurm --ignore tests/stack --ignore tests/conda

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv-docs/installed
	.venv-docs/bin/mkdocs build --strict

test-slurm: .venv/installed-dev
	bash tests/slurm/isolated.sh $(BIN)/pytest tests/slurm

test-stack: .venv/installed-dev
	bash tests/stack/run.sh

test-conda: .venv/installed-dev .venv/conda/condabin/conda
	PATH="$(CURDIR)/.venv/conda/condabin:$$PATH" $(BIN)/pytest tests/conda

# The default campaign, with every dependency at the oldest version that pyproject.toml allows.
test-floors:
	$(PYTHON) -m venv --clear .venv-floors
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-floors/floors.txt
	.venv-floors/bin/python -m pip install --quiet --constraint .venv-floors/floors.txt .
	.venv-floors/bin/liepool init .venv-floors/campaign
	cd .venv-floors/campaign && ../bin/snakemake --cores $(CORES)

schema: .venv/installed
	$(BIN)/python -c 'import json, liepool.campaign.config as c; print(json.dumps(c.Config.model_json_schema(), indent=1))' \
		> workflow/schemas/config.schema.json

# MindQuantum pins an old Rich, which it needs only to draw.
benchmark: .venv/installed-benchmarks
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --no-deps mindquantum
	$(BIN)/python -m benchmarks $(ONLY)

.venv/conda/condabin/conda: | $(BIN)/python
	@command -v micromamba >/dev/null || { echo "make test-conda installs conda with micromamba, which is missing"; exit 2; }
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv/conda --channel conda-forge conda

# The site only reads the source, so it needs the extra alone. In an environment of its own, it can install beside `make test`.
.venv-docs/installed: pyproject.toml constraints.txt
	@$(CHECK_PYTHON)
	$(PYTHON) -m venv .venv-docs
	$(PYTHON) -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["docs"], sep="\n")' \
		> .venv-docs/extra.txt
	.venv-docs/bin/python -m pip install --quiet --constraint constraints.txt --requirement .venv-docs/extra.txt
	@touch $@

$(BIN)/python:
	@$(CHECK_PYTHON)
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	$(COMPILE)
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	$(COMPILE)
	@touch $@ .venv/installed
