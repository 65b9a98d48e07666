# Builds the program and its wheel for each platform, and attaches them to the release of a tag.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, target: x86_64-unknown-linux-gnu }
          - { os: macos-latest, target: aarch64-apple-darwin }
          - { os: windows-latest, target: x86_64-pc-windows-msvc }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # On Linux this builds against an old C library, so that the program runs on clusters.
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: "2014"
          args: --release --locked --out dist
      - name: Try the wheel, and pack its program
        run: |
          python -m pip install --no-index dist/*.whl
          qalyx new "$RUNNER_TEMP/demo"
          qalyx run "$RUNNER_TEMP/demo" --out "$RUNNER_TEMP/results"
          mkdir -p packed upload
          python -m zipfile --extract dist/*.whl unpacked
          cp unpacked/*.data/scripts/qalyx* LICENSE-MIT LICENSE-APACHE engine/src/report/assets/OFL.txt packed/
          chmod +x packed/qalyx*
          cp dist/*.whl upload/
          tar -czf "upload/qalyx-${{ matrix.target }}.tar.gz" -C packed .
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: upload/*

  release:
    if: startsWith(github.ref, 'refs/tags/')
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: upload
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" upload/* --repo "$GITHUB_REPOSITORY" --draft --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
