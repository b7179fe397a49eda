# On a tag such as v0.2.0: builds both architectures, makes a release of the files, and publishes
# the repositories with GitHub Pages. docs/releasing.md says what to set up first.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

# Each run builds the repositories from all releases so far.
concurrency: release

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-24.04
    # The same Rust on the same Debian gives the same bytes.
    container: rust:1.95.0-bookworm
    env:
      MAINTAINER: ${{ vars.MAINTAINER }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Check the tag and the maintainer
        run: |
          if ! grep -qxF "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml; then
            echo "::error::$GITHUB_REF_NAME is not the version in Cargo.toml"
            exit 1
          fi
          : "${MAINTAINER:?set the repository variable MAINTAINER to Name <address>}"
      - name: Build
        run: |
          # The checkout belongs to another user than the container's, and the build asks git for the date.
          git config --global --add safe.directory "$PWD"
          packaging/build.sh amd64 arm64
          "dist/agent-${GITHUB_REF_NAME#v}-x86_64-linux" --version
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist
          if-no-files-found: error

  # Apart from the build, so that no crate's build script runs beside the key.
  sign:
    needs: build
    runs-on: ubuntu-24.04
    container: debian:12
    steps:
      - name: Install the GitHub client
        run: apt-get update && apt-get install --yes --no-install-recommends ca-certificates gh
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - name: Fetch the packages of earlier releases
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          gh api --paginate 'repos/{owner}/{repo}/releases' \
            --jq '.[] | select(any(.assets[]; .name | endswith(".deb"))) | .tag_name' >tags
          while read -r tag; do
            gh release download "$tag" --dir dist --pattern '*.deb' --pattern '*.rpm' --skip-existing
          done <tags
      - name: Sign
        env:
          SIGNING_KEY: ${{ secrets.SIGNING_KEY }}
          SIGNING_PASSPHRASE: ${{ secrets.SIGNING_PASSPHRASE }}
        run: packaging/repository.sh repository
      - uses: actions/upload-pages-artifact@v3
        with:
          path: repository

  publish:
    needs: sign
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - name: Make the release
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          gh release view "$GITHUB_REF_NAME" >/dev/null 2>&1 ||
            gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes
          gh release upload "$GITHUB_REF_NAME" --clobber dist/*
      - id: pages
        uses: actions/deploy-pages@v4
