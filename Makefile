PYTHON ?= python3
EXTRAS ?= all,dev,cuda-checks
VENV ?= .venv
BIN := $(VENV)/bin

# The parts that need neither a viewer nor a long search.
QUICK := test_architecture.py test_released_surface.py backends/test_fourier.py cli files metrics \
	pipeline/test_run.py psf solver/paper solver/restoration

.PHONY: demo test quick lint

demo: $(VENV)/.installed
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/system-libraries.sh qt; fi
	$(BIN)/python scripts/demo.py

test: $(VENV)/.installed
	@sh scripts/system-libraries.sh headless
	$(if $(filter Linux,$(shell uname -s)),xvfb-run -a -s "-screen 0 1600x1000x24") $(BIN)/python -m pytest -n auto --maxprocesses 4 $(ARGS)

quick: $(VENV)/.installed
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(addprefix tests/,$(QUICK))

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
