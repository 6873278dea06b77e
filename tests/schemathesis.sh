#!/usr/bin/env bash
# Sends a one-node cluster requests generated from its own /openapi.json, and checks the answers
# against that document. It installs schemathesis under target/ if it is not there.
#
# Usage: tests/schemathesis.sh ORDO [SEED] [EXAMPLES]
set -euo pipefail

ordo=$1
seed=${2:-1}
examples=${3:-15}
tools=$(cd "$(dirname "$0")/.." && pwd)/target/schemathesis
if [[ ! -x $tools/bin/schemathesis ]]; then
    python3 -m venv "$tools"
    "$tools/bin/pip" install --quiet 'schemathesis==4.32.5'
fi

read -r port peer_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(each.getsockname()[1] for each in sockets))')
url=http://127.0.0.1:$port
scratch=$(mktemp -d)
"$ordo" serve --id a --data "$scratch/data" --allow-faults \
    --listen "127.0.0.1:$port" --peer-listen "127.0.0.1:$peer_port" 2>"$scratch/log" &
node=$!
trap 'kill "$node" && wait "$node" || cat "$scratch/log"; rm -rf "$scratch"' EXIT
get() { curl --noproxy '*' --fail --silent "$@"; }
get --retry 30 --retry-delay 1 --retry-all-errors "$url/readyz"

# Left to chance, nearly every request would stop at an unknown space or a malformed token, so the
# second run fixes the space and leaves out what a schema cannot describe.
touch "$scratch/any.toml"
cat >"$scratch/deep.toml" <<'TOML'
[parameters]
"path.space" = "total"
"query.timeout" = "5s"
"query.acks" = "1"
"query.ttl" = "1h"
"header.Ordo-Session" = ""
TOML

# A watch never ends, and a new member's random address would be dialled. Much that fits a schema
# is rightly refused, such as two operations in one body, so acceptance is not checked.
cd "$scratch"
for config in any deep; do
    NO_PROXY=127.0.0.1 "$tools/bin/schemathesis" --config-file "$config.toml" run "$url/openapi.json" \
        --seed "$seed" --max-examples "$examples" --generation-database none \
        --phases examples,coverage,fuzzing \
        --exclude-operation-id watch --exclude-operation-id add_member \
        --checks all --exclude-checks positive_data_acceptance
done

# The node is still well, and the requests did reach its data.
get "$url/v1/digest/total" | grep '"keys":[1-9]'
if grep panicked "$scratch/log"; then exit 1; fi
