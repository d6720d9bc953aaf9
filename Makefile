PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: install demo test lint speed clean

install: .venv/installed

demo: .venv/installed
	$(BIN)/streamgc demo $(ARGS)

# Many tests wait on other processes, so three at once suit two cores.
# They start many daemons, each of which would compile the source if Python may not keep bytecode.
test: .venv/developing
	$(BIN)/python -m compileall -q -j 0 streamgc adapters
	tests/loopback-only $(BIN)/python -m pytest --numprocesses 3 --dist loadfile $(ARGS)

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The peers bring PyTorch, several GB, which nothing else needs.
speed: .venv/developing
	$(PIP) --group peers
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv dist

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(PIP) --upgrade 'pip>=25.1'

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing streamgc into .venv ..."
	$(PIP) --editable .
	@touch $@

.venv/developing: pyproject.toml | $(BIN)/python
	@echo "Installing streamgc, its extras and the test tools into .venv ..."
	$(PIP) --editable '.[cluster,eeg,files,frames,lsl,notify,sparkplug]' --group test --group lint
	@touch $@ .venv/installed
