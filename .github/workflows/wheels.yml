name: wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - name: Check that the tag names this version
        if: github.ref_type == 'tag'
        run: grep -Fx "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
      - uses: mamba-org/setup-micromamba@v2
      - run: make wheels
      - run: pipx run maturin sdist --out dist
      - name: Note the models that a seed gives here
        run: |
          python -m pip install dist/*manylinux2014_x86_64*.whl
          python tests/checksums.py > checksums.txt
      - uses: actions/upload-artifact@v7
        with:
          name: build
          path: |
            dist
            checksums.txt

  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, wheel: manylinux2014_x86_64 }
          - { os: ubuntu-24.04-arm, wheel: manylinux2014_aarch64 }
          - { os: windows-latest, wheel: win_amd64 }
          - { os: macos-latest, wheel: macosx*arm64 }
          - { os: macos-15-intel, wheel: macosx*x86_64 }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v7
        with:
          name: build
      # On ARM, the runner compiles scikit-survival or ecos, which have no wheels there.
      - name: Install the wheel and what the tests need
        run: |
          python -m pip install "pip>=25.1"
          python -m pip install --prefer-binary dist/*${{ matrix.wheel }}*.whl --group test
      - name: Check that a seed gives the same models as on Linux
        run: python tests/checksums.py | tr -d '\r' | diff checksums.txt -
      - run: python -m pytest --numprocesses auto

  release:
    needs: test
    if: github.ref_type == 'tag'
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: build
      - name: Attach the wheels to the tag's release
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          gh release view "$GITHUB_REF_NAME" || gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes
          gh release upload "$GITHUB_REF_NAME" dist/* --clobber
