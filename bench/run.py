#!/usr/bin/env python3
"""Measures Ordo on this machine, and prints the tables of docs/performance.md.

First: cargo build --release --bin ordo --example limits
For `compare`, also: apt-get install etcd-server nghttp2-client
Data goes under TMPDIR, which must be on a real disk.
"""

import argparse
import shutil
import signal
import sys
from pathlib import Path

import compare
import growth
import ordering
import sweeps
from processes import BenchError
from tables import Plan

# Each part, and how many seconds its runs last by default.
PARTS = {
    "compare": (compare.run, 5),
    "sweeps": (sweeps.run, 3),
    "ordering": (ordering.run, 5),
    "growth": (growth.run, 2),
}


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give a number from 1")
    return int(text)


def main() -> None:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    release = Path(__file__).parent.parent / "target" / "release" / "ordo"
    parser.add_argument("parts", nargs="+", choices=list(PARTS))
    parser.add_argument("--binary", type=Path, default=release, help="the ordo to measure")
    parser.add_argument("--rounds", type=positive, default=3, help="of the comparison")
    parser.add_argument("--seconds", type=positive, help="of each run that is timed")
    parser.add_argument("--keys", type=positive, default=100_000, help="the usual number")
    args = parser.parse_args()

    binary = args.binary.resolve()
    needed = [str(binary)]
    if "compare" in args.parts:
        needed += [str(binary.parent / "examples" / "limits"), "etcd", "h2load"]
    if missing := [it for it in needed if not shutil.which(it)]:
        parser.error(f"cannot find {', '.join(missing)}; see --help")
    # Like Ctrl-C, this must end the servers too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for run, seconds in (PARTS[name] for name in args.parts):
            run(Plan(binary, args.rounds, args.seconds or seconds, args.keys))
    except (BenchError, OSError) as error:
        sys.exit(f"{parser.prog}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
