# Runs the tests on three systems, each with the oldest and the newest supported Python.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: make lint docs

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.15"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      - name: Keep the line endings of the tests' files
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip

      # h5py 3.16 has no wheel for Python 3.15, so pip compiles it, which needs the HDF5 library.
      - if: matrix.python == '3.15' && runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install --yes libhdf5-dev
      - if: matrix.python == '3.15' && runner.os == 'macOS'
        run: |
          brew install hdf5
          echo "HDF5_DIR=$(brew --prefix hdf5)" >> "$GITHUB_ENV"
      - if: matrix.python == '3.15' && runner.os == 'Windows'
        run: |
          "$CONDA/Scripts/conda.exe" create --yes --prefix "$RUNNER_TEMP/hdf5" \
            --override-channels --channel conda-forge "hdf5=1.14"
          echo "HDF5_DIR=$RUNNER_TEMP/hdf5/Library" >> "$GITHUB_ENV"
          echo "$RUNNER_TEMP/hdf5/Library/bin" >> "$GITHUB_PATH"

      - run: python -m pip install --prefer-binary -e ".[formats,ephys,sleap,nwb,pynapple,dask,docs,dev]"
      # Tests on real recordings skip, since the recordings are not in the repository.
      - run: python -m pytest --numprocesses auto --dist worksteal -ra
