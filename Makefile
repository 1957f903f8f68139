PYTHON ?= python3
PYTEST = -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
# The tests that depend most on JAX's version: of tracing, compiling, each algorithm, and the saved files
NEAREST_JAX = $(addprefix tests/, algorithms/test_conformance.py core/engine core/tracing core/xla running/cache \
	running/live/test_checkpoints.py running/live/test_separate.py running/live/test_tracker.py \
	running/sweeps/storage/test_store.py running/sweeps/test_stamps.py running/test_evolve.py running/test_run.py)

.PHONY: demo test test-full test-oldest test-colab lint docs t4 benchmark catalogue public-names clean

demo: .venv/installed
	.venv/bin/jtcell run dctc g24_4 --runs 50

test: .venv/installed
	.venv/bin/python $(PYTEST)

test-full: .venv/installed .venv-oldest/installed
	.venv/bin/python $(PYTEST) --full
	.venv-oldest/bin/python $(PYTEST) -m "not slow"

test-oldest: .venv-oldest/installed
	.venv-oldest/bin/python $(PYTEST) -m "not slow" $(NEAREST_JAX)

# Both of Colab's sets of packages, with the notebooks. PYTHON must be 3.12 or later
test-colab: .venv-colab/installed .venv-oldest/installed
	.venv-colab/bin/python $(PYTEST)
	.venv-colab/bin/python $(PYTEST) --full tests/experiments/test_notebooks.py
	.venv-oldest/bin/python $(PYTEST) --full tests/experiments/test_notebooks.py

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv/installed
	.venv/bin/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/docs
	@echo "The manual is build/docs/index.html"

# Compiles for a Tesla T4 without one. T4 may name algorithms and a --precision
t4: .venv/cuda/installed
	PYTHONPATH=.venv/cuda TF_CPP_MIN_LOG_LEVEL=1 .venv/bin/python -m benchmarks.t4 $(T4)

benchmark: .venv/installed
	.venv/bin/python -m pip install --quiet --editable ".[benchmark]"
	.venv/bin/python -m benchmarks

catalogue: .venv/installed
	.venv/bin/python -c "from jtcell.cli import catalogue; catalogue.store()"

public-names: .venv/installed
	.venv/bin/python -m tests.public_names

clean:
	rm -rf .venv .venv-oldest .venv-colab .test-cache build

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable ".[test,lint,docs]"
	.venv/bin/python -m compileall -q jtcell
	touch $@

# In a folder of its own, so that nothing else loads the plugin
.venv/cuda/installed: .venv/installed
	version=$$(.venv/bin/python -c "import jaxlib; print(jaxlib.__version__)") && \
	.venv/bin/python -m pip install --quiet --no-deps --upgrade --target .venv/cuda \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

.venv-oldest/installed: tests/stacks/colab-older.txt
.venv-colab/installed: tests/stacks/colab.txt
.venv-oldest/installed .venv-colab/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[test]" --constraint $(filter %.txt, $^)
	touch $@
