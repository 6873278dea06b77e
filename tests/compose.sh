#!/usr/bin/env bash
# Brings up docker-compose.yml, and runs `ordo test` against it while containers are disconnected
# and killed. It pulls no image: the Dockerfile gets a builder image that is made here, of a shell
# and a static binary. Set ORDO_BINARY to use one that you have, in place of a debug build.
set -euo pipefail
cd "$(dirname "$0")/.."

project="ordo-test-$$-$RANDOM"
tester="$project-tester"
scratch=$(mktemp -d)
export ORDO_BUILDER="$project-builder"
# Ports of Docker's choice, so that a cluster of your own can stay up.
export ORDO_PORT_A='' ORDO_PORT_B='' ORDO_PORT_C=''
export ORDO_DELAY=15ms ORDO_JITTER=5ms

if docker compose version >/dev/null 2>&1; then
    program=(docker compose)
else
    program=(docker-compose)
fi
compose() { "${program[@]}" --project-name "$project" --file docker-compose.yml "$@"; }
container() { compose ps -q "$1"; }
fail() { echo "compose test: $*" >&2; exit 1; }

tear_down() {
    local status=$?
    if [ "$status" != 0 ]; then
        compose logs --no-color --tail 40 || true
        mkdir -p ordo-results
        docker cp "$tester:/data/ordo-results/." ordo-results || true
    fi
    docker rm --force "$tester" >/dev/null 2>&1 || true
    compose --profile test down --volumes --rmi local --timeout 5 || true
    docker image prune --force --filter "label=ordo-test=$project" >/dev/null || true
    docker rmi "$ORDO_BUILDER" >/dev/null 2>&1 || true
    rm -rf "$scratch"
    exit "$status"
}
trap tear_down EXIT
trap 'exit 130' INT TERM

# Waits for up to two minutes until a command succeeds.
eventually() {
    local deadline=$((SECONDS + 120))
    until "$@"; do
        [ "$SECONDS" -lt "$deadline" ] || fail "gave up waiting for: $*"
        sleep 0.5
    done
}
is_healthy() { [ "$(docker inspect --format '{{.State.Health.Status}}' "$1")" = healthy ]; }
http() { curl --silent --fail --noproxy '*' --max-time 10 "http://$(compose port "$1" 7001)$2" "${@:3}"; }
has_greeting() { [ "$(http "$1" /v1/kv/total/greeting)" = hello ]; }
has_begun() { docker logs "$tester" 2>&1 | grep 'no fault\|calls  .*:' >/dev/null; }
still_testing() {
    ! docker logs "$tester" 2>&1 | grep 'healed' >/dev/null || fail "the test ended before the faults did"
}

echo "== Building the image"
mkdir "$scratch/out"
if [ -z "${ORDO_BINARY:-}" ]; then
    # As in the Dockerfile. The flags reach the last crate only, so the dependencies are reused.
    cargo rustc --locked --bin ordo -- -C target-feature=+crt-static -C strip=symbols
    ORDO_BINARY="${CARGO_TARGET_DIR:-target}/debug/ordo"
fi
cp "$ORDO_BINARY" "$scratch/out/ordo"
mkdir "$scratch/bin"
for tool in sh mkdir; do
    path=$(type -P "$tool")
    cp "$path" "$scratch/bin/$tool"
    ldd "$path" | grep -o '/[^ ]*' | xargs cp --parents --dereference --target-directory "$scratch"
done
tar -C "$scratch" -c . |
    docker import --change 'ENV PATH=/bin' --change "LABEL ordo-test=$project" - "$ORDO_BUILDER"
compose --profile test build

echo "== Starting three nodes"
compose up --detach
a=$(container a) b=$(container b) c=$(container c)
for node in "$a" "$b" "$c"; do
    eventually is_healthy "$node"
    [ "$(docker inspect --format '{{.Config.User}}' "$node")" = 65532:65532 ] || fail "a node runs as root"
done
[[ $(compose port a 7001) == 127.0.0.1:* ]] || fail "a port is published beyond loopback"
[[ $(http a /v1/faults) == *'"delay_ms":15'* ]] || fail "ORDO_DELAY did not reach the node"
eventually http a /v1/kv/total/greeting -X PUT -d hello
eventually has_greeting c
[[ $(http a /) == *'<title>'* ]] || fail "a node does not serve the page"
[[ $(http a /v1/status -H 'Ordo-Node: c') == *'"node":"c"'* ]] || fail "the page cannot reach c through a"

echo "== Testing, while containers are disconnected and killed"
compose run --detach --name "$tester" test --time 50s
eventually has_begun
network="${project}_default"
sleep 3
docker network disconnect "$network" "$a"
sleep 5
docker network connect --alias a "$network" "$a"
sleep 3
docker kill "$b"
sleep 4
docker start "$b"
sleep 4
docker kill "$a" "$b" "$c"
still_testing
docker start "$a" "$b" "$c"
status=$(docker wait "$tester")
docker logs "$tester"
[ "$status" = 0 ] || fail "ordo test exited with $status"

echo "== Replacing the containers, and keeping the volumes"
docker rm "$tester"
compose stop --timeout 60
[ "$(docker inspect --format '{{.State.ExitCode}}' "$a")" = 0 ] || fail "a node did not stop cleanly"
compose down
compose up --detach
eventually has_greeting b
echo "== Passed"
