PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test lint site benchmark-environment

demo: .venv/product.stamp
	$(BIN)/seqdesign design sequences/tsp_siemens.toml -o out/demo

# Many tests start a Python of their own. Where none may write bytecode, each would compile it anew.
test: .venv/test.stamp
	$(BIN)/python -m compileall -q seqdesign tools
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: .venv/test.stamp
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky docs out/site

benchmark-environment: .venv/benchmark.stamp

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/product.stamp: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/%.stamp: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
