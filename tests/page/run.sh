#!/usr/bin/env bash
# Lints and type-checks the web page, then drives it in headless Chromium. It installs what it needs.
#
# Usage: tests/page/run.sh ORDO [PYTEST ARGUMENTS]
set -euo pipefail

ordo=$(realpath "$1")
shift
cd "$(dirname "$0")"

for tool in chromium chromedriver tsc eslint; do
    if ! command -v "$tool" >/dev/null; then
        apt-get update -q
        apt-get install -qy --no-install-recommends chromium chromium-driver node-typescript eslint
        break
    fi
done
venv=../../target/page-venv
[[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
"$venv/bin/pip" install -q --disable-pip-version-check -r requirements.txt

tsc --project .
# Debian keeps eslint's modules here, where a Node from elsewhere does not look.
(cd ../.. && NODE_PATH=/usr/share/nodejs eslint -f unix -c tests/page/eslintrc.json server/src/web)
"$venv/bin/ruff" check --no-cache .
"$venv/bin/ruff" format --no-cache --check .
"$venv/bin/mypy" --cache-dir "$venv/mypy" .
ORDO=$ordo "$venv/bin/pytest" -q -p no:cacheprovider "$@"
