name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11" }
          - { os: ubuntu-24.04-arm, python: "3.12" }
          - { os: windows-latest, python: "3.12" }
          - { os: macos-latest, python: "3.13" }
          - { os: macos-15-intel, python: "3.13" }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Lint and test
        if: matrix.os == 'ubuntu-latest'
        run: .ci/run
      - name: Provide a screen with OpenGL
        if: matrix.os != 'ubuntu-latest'
        uses: pyvista/setup-headless-display-action@v4
        with:
          qt: true
      - name: Install from wheels alone, and test
        if: matrix.os != 'ubuntu-latest'
        run: |
          python -m pip install --only-binary :all: ".[all,dev]"
          python -m pytest -n auto --maxprocesses 4
