# shellcheck shell=bash

lint_shell() {
    cd "$root" || return
    shellcheck --external-sources --check-sourced tests/interop/{run,harness.sh} \
        examples/keepalived/failover
}

lint_python() {
    cd "$here" || return
    ruff check --no-cache .
    ruff format --no-cache --check .
    mypy clients.py
}

check "shellcheck" lint_shell
check "ruff and mypy" lint_python
