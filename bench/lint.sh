#!/usr/bin/env bash
# Lints and type-checks the benchmark's scripts. It installs the tools under target/.
set -euo pipefail
cd "$(dirname "$0")"

venv=../target/bench-venv
[[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
"$venv/bin/pip" install -q --disable-pip-version-check ruff==0.17.8 mypy==2.5.0
"$venv/bin/ruff" format --no-cache --check .
"$venv/bin/ruff" check --no-cache .
"$venv/bin/mypy" --strict --cache-dir "$venv/mypy" .
