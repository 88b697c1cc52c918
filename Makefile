PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed

.PHONY: demo test lint docs bench lock

demo: $(READY)
	@PATH="$(CURDIR)/$(BIN):$$PATH" sh docs/demo.sh

# Many tests start a process, which would otherwise compile the source each time where caching is off.
test: $(READY)
	$(BIN)/python -m compileall -q ccbnet_secure threat_model attacks audits benchmarks
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site.
docs: $(READY)
	$(BIN)/mkdocs build --strict

# make bench SHARED=path/to/reference-material [OLD=path/to/a/checkout/of/0.2.0]
bench: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks $(SHARED) $(if $(OLD),--against $(OLD))

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11.5 \
		--no-header --no-annotate --quiet -o requirements.txt
	uv pip compile --group node --constraint requirements.txt --universal --python-version 3.11.5 \
		--no-header --no-annotate --quiet -o deploy/requirements.txt

$(READY): pyproject.toml requirements.txt $(wildcard ccbnet_secure/_core/*/*.[ch])
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
