PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --prefer-binary --quiet --disable-pip-version-check
# In this mode, the clone's own folder cannot shadow the package.
EDITABLE := --config-settings editable_mode=compat -e

.PHONY: demo test lint clean

demo: .venv/core
	$(BIN)/python -m sesync_py solve data/torus.g2o --cost chi2 --plot torus.png

test: .venv/test
	$(BIN)/python -m pytest -q

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv build dist *.egg-info torus.png
	find sesync_py -name '*.so' -delete

.venv/core: pyproject.toml setup.py $(wildcard sesync_py/_core/*.p[xy][dix] sesync_py/_core/*.h)
	$(PYTHON) -m venv .venv
	$(PIP) $(EDITABLE) .
	touch $@

# Installing the package again would build it again, so the extras are installed by their own names.
extra = $(BIN)/python build_support/extras.py $(1) > .venv/$(1).txt && $(PIP) $(2) -r .venv/$(1).txt

.venv/test: .venv/core
	$(call extra,test)
	$(call extra,peers,--only-binary gtsam --only-binary g2opy) || echo 'The peers do not install here, so their tests will skip.'
	touch $@

.venv/lint: .venv/core
	$(call extra,lint)
	touch $@

.venv/scikit-sparse: .venv/core
	$(call extra,scikit-sparse)
	touch $@
