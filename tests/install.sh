#!/usr/bin/env bash
# Checks that `cargo install`, from the directory and from a git URL, gives a binary that works
# somewhere else, and that the library crates package.
#
# It builds in debug and in the workspace's target directory, so that the dependencies are reused.
set -euo pipefail

project=$(cd "$(dirname "$0")/.." && pwd)
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$project/target}
scratch=$(mktemp -d)
cluster=

stop_cluster() {
    if [[ -n $cluster ]]; then
        kill -TERM "$cluster" 2>/dev/null || true
        wait "$cluster" || true
        cluster=
    fi
}
trap 'stop_cluster; rm -rf "$scratch"' EXIT

# Starts `ordo up` at a random port, and at another if it stops because that one is taken.
start_cluster() {
    for _ in 1 2 3 4 5; do
        port=$((20000 + RANDOM % 9000))
        : >up.json
        "$1" up --port "$port" --json >up.json &
        cluster=$!
        for _ in $(seq 600); do
            [[ -s up.json ]] && return
            kill -0 "$cluster" 2>/dev/null || break
            sleep 0.2
        done
        stop_cluster
    done
    echo "ordo up did not start" >&2
    return 1
}

# Installs with the given arguments, and uses the binary from a directory with nothing else in it.
install_and_use() {
    local root
    root=$(mktemp -d "$scratch/root.XXXXXX")
    cargo install --quiet --debug --locked --root "$root" "$@"
    mkdir "$root/elsewhere"
    cd "$root/elsewhere"

    local ordo=$root/bin/ordo value
    start_cluster "$ordo"
    "$ordo" put total greeting hello --endpoints "127.0.0.1:$port" --timeout 1m
    value=$("$ordo" get total greeting --endpoints "127.0.0.1:$((port + 2))" --timeout 1m)
    if [[ $value != hello ]]; then
        echo "read '$value' in place of hello" >&2
        return 1
    fi
    stop_cluster
    "$ordo" test --space total --workload register --faults delay --time 3s
    cd "$project"
}

cd "$project"

# The working tree goes into a repository of its own, so that the check is of the files as they are.
repository=$scratch/ordo
mkdir "$repository"
tar -c --exclude=./target --exclude=./.git . | tar -x -C "$repository"
git -C "$repository" init --quiet
git -C "$repository" add --all
git -C "$repository" -c user.name=test -c user.email=test@localhost commit --quiet -m "Install"

# Cargo takes a git checkout to be unchanged, so it would reuse the workspace's own build of these
# crates, and never notice a file that the repository lacks.
cargo clean --quiet -p ordo -p ordo-checker -p ordo-client -p ordo-lab -p ordo-ordering \
    -p ordo-server -p ordo-theory
install_and_use --git "file://$repository" ordo
install_and_use --path .

# Packaging a crate also builds it from its package, which shows any file that was left out.
cargo package --quiet --locked --allow-dirty \
    -p ordo-ordering -p ordo-checker -p ordo-theory -p ordo-client
echo "both installs work, and the libraries package"
