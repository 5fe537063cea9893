# Each target builds .venv first if it must, with the torch that suits this machine. TORCH=cpu or cuda chooses for you.
PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
TORCH ?= auto
BIN := $(VENV)/bin
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test quick lint docs site lowest

demo: $(VENV)/.product
	$(BIN)/optisys run oalqg_table -o results/oalqg_table

test: $(VENV)/.development
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST)

# A minute's tests of every layer, for the edit loop.
quick: $(VENV)/.development
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) @tests/quick.txt

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy optisys elements propagators systems

docs: $(VENV)/.development
	$(BIN)/python docs/reference.py
	$(BIN)/python docs/gallery.py
	$(BIN)/python docs/tutorials/draw.py

# The manual as a site: open build/site/index.html. Any warning, such as a broken link, is an error.
site: $(VENV)/.development
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build

# The tests again, on the lowest version of each dependency that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/floors.txt
	$(LOWEST)/bin/python -m pip install -q --only-binary :all: -c $(LOWEST)/floors.txt -e ".[test]"
	OMP_NUM_THREADS=1 $(LOWEST)/bin/python $(PYTEST)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	@$(BIN)/python scripts/install_torch.py $(TORCH)
	@echo "Downloading SciPy, Matplotlib and the other dependencies, about 150 MB, into $(VENV)."
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.development: pyproject.toml | $(BIN)/python
	@$(BIN)/python scripts/install_torch.py $(TORCH)
	@echo "Downloading the dependencies and the tools for tests and docs, about 500 MB, into $(VENV)."
	$(BIN)/python -m pip install -q -e ".[test,lint,docs]"
	touch $@ $(VENV)/.product
