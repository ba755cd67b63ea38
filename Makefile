PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# uv installs no bytecode, so Python must be free to keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test dev lint docs

# Run the quick start, or another study: make run STUDY=my.toml OUT=results/my
STUDY ?= studies/quickstart.toml
OUT ?= results/$(basename $(notdir $(STUDY)))
run: $(VENV)/.installed
	$(BIN)/sweep run "$(STUDY)" --out "$(OUT)"

test: $(VENV)/.installed-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal --in-memory

dev: $(VENV)/.installed-dev

lint: dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: dev
	$(BIN)/mkdocs build --config-file docs/site/mkdocs.yml

# uv is several times quicker than pip, but knows nothing of pip's mirrors and certificates.
install = $(BIN)/python -m pip install --quiet uv && $(BIN)/uv pip install --quiet --python $(BIN)/python --editable $(1) \
	|| $(BIN)/python -m pip install --quiet --editable $(1)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing sandsweep into $(VENV)"
	@$(call install,.)
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	@echo "Installing sandsweep[$*] into $(VENV)"
	@$(call install,".[$*]")
	@touch $@ $(VENV)/.installed
