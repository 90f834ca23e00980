# The README's two commands, on each operating system.
name: Platforms

on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

jobs:
  readme:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, bin: .venv/bin }
          - { os: macos-latest, bin: .venv/bin }
          - { os: windows-latest, bin: .venv/Scripts }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    env:
      BIN: ${{ matrix.bin }}
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # some tests compare with released commits
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Install, and run the quickstart
        run: python -m venv .venv && "$BIN/pip" install . && "$BIN/python" examples/quickstart.py
      - name: Run the tests
        run: python -m venv .venv && "$BIN/pip" install -e ".[test]" && "$BIN/python" -m pytest -n 2
