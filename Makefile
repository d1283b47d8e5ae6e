PYTHON ?= python3
BIN = .venv/bin
DEMO = examples/crc32/crc32.py

# The tests start many processes, and each would compile SPASM again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-linux bench lint clean

demo: .venv/installed
	mkdir -p build
	$(BIN)/spasm build $(DEMO) -t all -o build/crc32.o --header build/crc32.h
	$(BIN)/spasm list $(DEMO) -t all
	@echo 'The CRC-32 of "123456789" is 3421780262:'
	$(BIN)/spasm run $(DEMO) crc32 0 '"123456789"' 9 -t all

test: .venv/installed
	$(BIN)/python -m pytest -n auto $(PYTEST_FLAGS)

test-linux: .venv/installed
	SPASM=$(CURDIR)/$(BIN)/spasm sh examples/linux_module/boot.sh

bench: .venv/installed
	$(BIN)/python benchmarks/run.py $(ONLY)

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

clean:
	rm -rf build dist examples/*/build
