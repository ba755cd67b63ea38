name: Checks

on:
  push:
    branches: [main]
  pull_request:
  # Nothing is pinned or cached, so this shows what a new release of a dependency breaks.
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        # The oldest, and that of .ci/newest.
        include:
          - { python: "3.11", options: "" }
          - { python: "3.14", options: "--cov=sweep --cov-report=term:skip-covered" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make test
        env:
          PYTEST_ADDOPTS: ${{ matrix.options }}

  lint-and-manual:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make lint
      - run: make docs
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: dist/manual
