PYTHON ?= python3
EXTRAS ?= all,dev,cuda-checks
VENV ?= .venv
NEWEST ?= 3.14
BIN := $(VENV)/bin

# The parts that need neither a viewer nor a long search.
QUICK := test_architecture.py test_released_surface.py backends/test_fourier.py cli files metrics \
	pipeline/test_run.py model estimate/paper restore

.PHONY: demo test quick lint test-lowest test-newest test-aarch64

demo: $(VENV)/.installed
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/system-libraries.sh qt; fi
	$(BIN)/python scripts/demo.py

test: $(VENV)/.installed
	@sh scripts/system-libraries.sh headless
	$(if $(filter Linux,$(shell uname -s)),xvfb-run -a -s "-screen 0 1600x1000x24") $(BIN)/python -m pytest -n auto --maxprocesses 4 $(ARGS)

quick: $(VENV)/.installed
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(addprefix tests/,$(QUICK))

# The lowest versions that pyproject.toml allows, and the newest Python. Both need uv.
test-lowest:
	uv venv --clear --python 3.11 .venv-lowest
	uv pip install --python .venv-lowest --resolution lowest-direct --editable ".[all]"
	uv pip install --python .venv-lowest hypothesis ndstorage pytest pytest-qt pytest-xdist
	touch .venv-lowest/.installed
	$(MAKE) test VENV=.venv-lowest

test-newest:
	uv venv --clear --python $(NEWEST) .venv-newest
	uv pip install --python .venv-newest --only-binary pylibCZIrw --editable ".[all,dev]"
	touch .venv-newest/.installed
	$(MAKE) test VENV=.venv-newest

# The compiled loops on the processors of Apple and of ARM servers, under emulation.
test-aarch64:
	sh scripts/check-aarch64.sh .venv-aarch64

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
