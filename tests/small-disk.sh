#!/usr/bin/env bash
# Runs the test that fills a real file system: a small one, which only that test can see.
# It needs Linux, and root or user namespaces.
set -euo pipefail
cd "$(dirname "$0")/.."

if [[ -z ${ORDO_SMALL_DISK:-} ]]; then
    ORDO_SMALL_DISK=$(mktemp -d)
    export ORDO_SMALL_DISK
    trap 'rmdir "$ORDO_SMALL_DISK"' EXIT
    unshare --map-root-user --mount tests/small-disk.sh
else
    mount -t tmpfs -o size=150m small "$ORDO_SMALL_DISK"
    cargo test --workspace --test durability -- --ignored
fi
