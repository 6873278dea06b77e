#!/usr/bin/env bash
# Checks that `ordo check` reaches the published verdict on each public history.
#
# Usage: tests/public-histories.sh ORDO [DIRECTORY]
# DIRECTORY holds the histories and verdicts.tsv: a header, then a file and true or false per line.
set -euo pipefail

ordo=$1
directory=${2:-$(dirname "$0")/../../shared/histories}
if [[ ! -f $directory/verdicts.tsv ]]; then
    echo "the public histories are not part of the project, and $directory has none" >&2
    exit 1
fi

checked=0
wrong=0
while IFS=$'\t' read -r file linearizable; do
    expected=1
    [[ $linearizable == true ]] && expected=0
    code=0
    output=$("$ordo" check "$directory/$file" 2>&1) || code=$?
    checked=$((checked + 1))
    if ((code != expected)); then
        echo "expected linearizable = $linearizable, but got exit code $code: $output"
        wrong=$((wrong + 1))
    fi
done < <(tail -n +2 "$directory/verdicts.tsv")

echo "$((checked - wrong)) of $checked published verdicts matched"
((checked > 0 && wrong == 0))
