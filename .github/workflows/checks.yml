# The checks that need no recordings. The tests on real data skip here, and .ci/run runs them.
name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.14"]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install a virtual sound card and speech
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq --no-install-recommends \
            pulseaudio pulseaudio-utils libportaudio2 libasound2-plugins espeak-ng
      - name: Install the packages, with PyTorch's CPU build
        run: |
          pip install uv
          uv pip install --system --torch-backend cpu -e ".[test,lint,docs,train]" \
            -e plugins/ecgbio-sleepecg -e plugins/ecgbio-neurokit2 -e plugins/ecgbio-polar \
            -e plugins/ecgbio-cnn
      - run: pytest -n auto --maxprocesses 4
      - run: mkdocs build --strict
        if: runner.os == 'Linux'
      - name: Lint
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: |
          ruff check .
          ruff format --check .
          mypy
          lint-imports
