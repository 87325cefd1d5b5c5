PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests start many processes, which would each compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-more test-readme test-mesa lint docs verify bench clean

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@

demo: install
	rm -rf build/demo.zarr
	$(BIN)/hpcabm run jobs/estimate.toml --out build/demo.zarr
	$(BIN)/hpcabm report build/demo.zarr

test: install
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal

test-more: install
	$(BIN)/pytest --quiet --numprocesses 3 --dist worksteal -m "more and not verify and not released"
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m "busy or released"

test-readme: install
	$(BIN)/pytest --quiet -m install

test-mesa: install
	$(BIN)/pytest --quiet --numprocesses 2 -m "not verify" tests/models/adaptors/test_mesa.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/mkdocs build

verify: install
	$(BIN)/pytest -m verify

bench: install
	$(BIN)/python -m benchmarks

clean:
	rm -rf build $(VENV)
