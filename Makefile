PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

# The tests start the command hundreds of times, and each start would compile it afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test check lint docs bench clean

run: $(VENV)/.run
	$(BIN)/mcxbench run

# The tests mostly wait on sockets, so more workers than cores pay off.
test: lint
	$(BIN)/pytest -n 4 -q --dist worksteal

# For the work between commits: the tests that need no whole run, and the six cases.
QUICK := $(addprefix tests/,sip security mcptt settings cases engine/test_judge.py engine/test_journal.py \
	engine/test_rehearsal.py engine/test_score.py ss/test_publications.py ss/test_subscriptions.py \
	ss/test_registrar.py verdicts/test_coverage.py verdicts/test_traceability.py)
check: lint
	$(BIN)/pytest -n 4 -q $(QUICK)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 & windows=$$!; $(BIN)/mypy && wait $$windows
	$(BIN)/lint-imports

docs: $(VENV)/.run
	$(BIN)/python tools/traceability.py

# All rows take about half an hour. For some: make bench ROWS="publish steps"
bench: $(VENV)/.test
	$(BIN)/python -m benchmarks $(ROWS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[test]"
	touch $@ $(VENV)/.run

clean:
	rm -rf $(VENV) dist .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache
