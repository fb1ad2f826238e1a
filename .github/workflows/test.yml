name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  pip:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install the libraries that Gmsh and PyVista need
        run: |
          sudo apt-get update
          sudo apt-get install -y libglu1-mesa libxcursor1 libxft2 libxinerama1 libosmesa6
      - run: make lint
      - run: make test

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    container: ghcr.io/fenics/dolfinx/dolfinx:v0.11.0
    steps:
      - uses: actions/checkout@v4
      - run: make lint
      - run: make test
      - run: sh containers/install.sh
