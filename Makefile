# Each target makes its own virtual environment first, so Python 3.11+ and make are enough.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS = $(shell find cuda_kernels tests -name '*.cuh' -o -name '*.hpp' -o -name '*.cpp')

# The tests start many interpreters, each of which would otherwise parse every import anew.
unexport PYTHONDONTWRITEBYTECODE
# The tests take a core each, on which OpenBLAS's own threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

.PHONY: demo test all-tests wheel-tests quick pins same-kernels lint docs format bench reliability gpu-report notebooks

demo: $(VENV)/has-gpude
	$(BIN)/gpude reproduce mdea --quick

test: lint docs all-tests wheel-tests

all-tests: $(VENV)/has-test
	$(PYTEST)

# The tracer treats installed code otherwise than a checkout's, so its tests also run on a wheel.
# They run from a copy, where the checkout's package cannot be imported in its place.
WHEEL := build/wheel-tests
wheel-tests: all-tests
	rm -rf $(WHEEL)
	$(BIN)/python -m hatchling build -t wheel -d $(WHEEL)
	$(BIN)/python -m pip install --quiet --no-deps --target $(WHEEL)/site-packages $(WHEEL)/*.whl
	cp -R pyproject.toml docs tests tools $(WHEEL)
	cd $(WHEEL) && export PYTHONPATH=$$PWD/site-packages OPENBLAS_NUM_THREADS=1 \
		&& $(abspath $(BIN))/python -c 'import gpude; assert "wheel-tests" in gpude.__file__' \
		&& $(abspath $(BIN))/pytest -q -n auto -m "not gpu" tests/jit

quick: $(VENV)/has-test
	$(PYTEST) -q -r fE -m "smoke or not (gpu or slow)"

# The pins of each release, run on that release's own code.
pins: $(VENV)/has-test
	$(BIN)/python -m tools.check_pins

# Fails if any generated kernel differs from the one that commit AGAINST generates.
AGAINST ?= HEAD
same-kernels: $(VENV)/has-test
	$(BIN)/python -m tools.kernel_digests $(AGAINST)

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(KERNELS)

docs: $(VENV)/has-test
	$(BIN)/python -m tools.make_site

format: $(VENV)/has-test
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(KERNELS)

bench: $(VENV)/has-bench
	$(BIN)/pytest benchmarks --benchmark-quiet --write-docs -m "not untimed"

reliability: $(VENV)/has-bench
	$(BIN)/pytest benchmarks --benchmark-quiet --write-docs -m untimed

gpu-report: $(VENV)/has-test
	$(BIN)/python -m benchmarks.gpu_report

notebooks: $(VENV)/has-test
	$(BIN)/python -m tools.run_notebooks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-gpude: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Little of these large packages is ever imported, so pip does not byte-compile them.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	touch $@
