# Each target sets up its own virtual environment, from nothing but Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv

.PHONY: demo test lint

demo: $(VENV)/.installed
	$(VENV)/bin/spbatch demo

test: $(VENV)-test/.installed
	$(VENV)-test/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)-test/.installed
	$(VENV)-test/bin/ruff check .
	$(VENV)-test/bin/ruff format --check .
	$(VENV)-test/bin/mypy
	$(VENV)-test/bin/lint-imports

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)-test/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-test
	$(VENV)-test/bin/python -m pip install --quiet --editable '.[test,lint]'
	touch $@
