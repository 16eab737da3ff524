PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
DOCS_READY := .venv/.docs-installed
INSTALL := $(BIN)/pip install --constraint constraints.txt
# An index to take torch from, in place of PyPI. docs/installing.md names that of the CPU build.
TORCH_INDEX ?=

.PHONY: install install-docs demo compiled test slow examples wheel lint api docs lowest ecosystem platforms bench

install: $(READY)

install-docs: $(DOCS_READY)

$(READY): setup.cfg constraints.txt
	@echo "Installing into .venv, which takes a few minutes."
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "pass-gym needs Python 3.11 or newer: make PYTHON=python3.11")'
	@$(PYTHON) -m venv .venv
ifneq ($(TORCH_INDEX),)
# Without its dependencies, whose pinned versions that index may lack. The next command adds them.
	$(INSTALL) --no-deps --index-url '$(TORCH_INDEX)' torch
else ifeq ($(shell uname -s),Linux)
	@echo "On Linux, a first install downloads about 3 GB, nearly all for torch's GPU build, which pass-gym does not need."
	@echo "To download 0.5 GB, press Ctrl-C, and run make again with TORCH_INDEX=https://download.pytorch.org/whl/cpu"
endif
	$(INSTALL) --editable '.[agents,cluster,dev]'
	@touch $@

$(DOCS_READY): $(READY)
	@$(BIN)/python -c 'import sys; sys.exit(None if sys.version_info >= (3, 11, 5) else "The docs tools need Python 3.11.5 or newer. Delete .venv, and name one: make docs PYTHON=python3.12")'
	$(INSTALL) --quiet --editable '.[docs]'
	@touch $@

DEMO := $(BIN)/pass-gym compare --episodes 5 --no-references --workers 1 --against delay-aware \
	--policies delay-aware sparse-fpw

# The shipped agent plays on the second core, while a new one trains on the first.
demo: $(READY)
	@mkdir -p results
	@$(DEMO) ppo-general --room drawn-09 --out results/demo-general > results/demo-general.txt 2>&1 & general=$$!; \
	$(BIN)/pass-gym train --recipe aimed --scenario hall --steps 200000 --out runs/demo --overwrite && \
	$(DEMO) runs/demo --scenario hall --out results/demo && \
	echo "Above: hall, where runs/demo has just learned waveguides and antennas from random weights." && \
	echo "Below: ppo-general in the room drawn-09, which it has never seen."; \
	hall=$$?; wait $$general; general=$$?; cat results/demo-general.txt; exit $$((hall + general))

PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

# The tests start many processes, which would each compile the source where Python may not write bytecode.
compiled: $(READY)
	@$(BIN)/python -m compileall -q pass_gym agents baselines
	$(BIN)/python tests/warm_up.py

test: compiled
	$(PYTEST) -m "not slow" --ignore tests/test_examples.py

# The tests that learn, play long episodes, or start clusters.
slow: compiled
	$(PYTEST) -m slow --ignore tests/test_examples.py

# The examples, the notebook and the docs' snippets, most of which train something.
examples: compiled
	$(PYTEST) tests/test_examples.py

wheel: $(READY)
	rm -rf build/lib build/wheel
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir build/wheel .

# mypy and the import check read the built tree, where baselines/ and agents/ have their installed names.
lint: wheel
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/lib && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache pass_gym
	cd build/lib && ../../$(BIN)/lint-imports --no-cache ../../pyproject.toml

api: $(READY)
	$(BIN)/python .ci/api_page.py

# The site is build/site/. The pages keep their places, so that links work there as they do in the repository.
docs: $(DOCS_READY) wheel
	rm -rf build/pages build/site build/api
	$(BIN)/pip install --quiet --no-deps --target build/api build/wheel/*.whl
	mkdir -p build/pages
	cp -r README.md CHANGELOG.md CONTRIBUTING.md CITATION.cff docs examples build/pages
	cp .ci/docstrings.md build/pages/docs
	find pass_gym agents baselines -name '*.py' -o -name '*.yml' | tar -cf - -T - | tar -xf - -C build/pages
	$(BIN)/zensical build --clean --strict

# The wheel, outside the clone, on the lowest versions that setup.cfg allows.
lowest: wheel
	.ci/lowest

# Minari, TorchRL, RL Zoo, sb3-contrib and SBX, in an environment of their own.
ecosystem:
	$(PYTHON) -m venv .venv-ecosystem
	grep -E '^(torch|numba|numpy|gymnasium)==' constraints.txt > .venv-ecosystem/constraints.txt
	.venv-ecosystem/bin/pip install --quiet --constraint .venv-ecosystem/constraints.txt --editable '.[agents,ecosystem]'
	.venv-ecosystem/bin/pytest tests/ecosystem

# Windows and ARM under emulation, newer Pythons, and the pins. For one part: make platforms ONLY=3.14 PYTEST_ARGS=tests/envs
platforms:
	.ci/platforms/run "$(ONLY)" $(PYTEST_ARGS)

bench: $(READY)
	$(BIN)/python -m benchmarks
