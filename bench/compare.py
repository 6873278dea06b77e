"""Ordo against etcd, and against the limits of the machine.

Each round gives every work a new cluster of each system in turn, filled with the same keys. So a
slow spell of the machine hits both, and a memory figure belongs to one work alone.
"""

import json
import statistics
from collections import defaultdict

from etcd import Etcd
from ordo import Ordo
from processes import BenchError, Result, output
from tables import Plan, median, number, progress, table

VALUE_BYTES = 256
# A run of many puts is one whole period between the snapshots of its system, so it pays for one.
ETCD_PUTS = 105_000
ORDO_PUTS = 320_000

# An operation, how many are in flight, and the spaces in which Ordo does it.
WORKS = [
    ("put", 64, ["total", "causal", "significant"]),
    ("get", 64, ["total"]),
    ("local-get", 64, ["total"]),
    ("put", 1, ["total"]),
]


def run_etcd(plan: Plan, operation: str, in_flight: int) -> Result:
    with Etcd() as etcd:
        etcd.fill(plan.keys, VALUE_BYTES)
        is_long = operation == "put" and in_flight > 1
        length = f"--requests={ETCD_PUTS}" if is_long else f"--duration={plan.seconds}"
        return etcd.measure(operation, VALUE_BYTES, in_flight, length)


def run_ordo(plan: Plan, operation: str, in_flight: int, space: str) -> Result:
    data = f"--space={space} --keys={plan.keys} --value-bytes={VALUE_BYTES}"
    with Ordo(plan.binary) as ordo:
        ordo.fill(data)
        is_long = operation == "put" and in_flight > 1
        length = f"--requests={ORDO_PUTS}" if is_long else f"--time={plan.seconds}s"
        result = ordo.measure(f"{data} --mix={operation} --in-flight={in_flight} {length}")
        if is_long and not all((ordo.root / it / "snapshot").exists() for it in ordo.names):
            raise BenchError("a run of puts ended before every node had written a snapshot")
        return result


def run(plan: Plan) -> None:
    results: dict[tuple[str, int, str], list[Result]] = defaultdict(list)
    limits = []
    for _ in range(plan.rounds):
        for operation, in_flight, spaces in WORKS:
            for who in ["etcd", *spaces]:
                if who == "etcd":
                    result = run_etcd(plan, operation, in_flight)
                else:
                    result = run_ordo(plan, operation, in_flight, who)
                progress(f"{who}, {operation}, {in_flight} in flight", result)
                results[operation, in_flight, who].append(result)
        limits.append(json.loads(output([str(plan.binary.parent / "examples" / "limits")])))

    def limit(kind: str, in_flight: int) -> float:
        return float(statistics.median(it[kind][str(in_flight)] for it in limits))

    rates: list[list[str | float]] = []
    costs: list[list[str | float]] = []
    shares: list[list[str | float]] = []
    for operation, in_flight, spaces in WORKS:
        for space in spaces:
            ours, theirs = (results[operation, in_flight, who] for who in (space, "etcd"))
            ratios = [a.per_second / b.per_second for a, b in zip(ours, theirs, strict=True)]
            ratio = f"{statistics.median(ratios):.1f}x ({min(ratios):.1f} to {max(ratios):.1f})"
            ordo, etcd = median(ours), median(theirs)
            work: list[str | float] = [f"{operation} in `{space}`", in_flight]
            rates.append([*work, ordo.per_second, etcd.per_second, ratio])
            pairs = [(it.p99_ms, it.memory_mib, it.cpu_us) for it in (ordo, etcd)]
            both = [f"{number(a)} / {number(b)}" for a, b in zip(*pairs, strict=True)]
            costs.append([*work, *both])
            handler, append = (limit(kind, in_flight) for kind in ("handler", "append"))
            of_append = f"{ordo.per_second / append:.0%}" if operation == "put" else ""
            shares.append([*work, f"{ordo.per_second / handler:.0%}", of_append])
    for n in (64, 1):
        shares.append(["the limit, a second", n, limit("handler", n), limit("append", n)])

    heads = ["Work", "In flight"]
    table("Requests a second", [*heads, "Ordo", "etcd", "Ratio (range)"], rates)
    table("Ordo / etcd", [*heads, "p99, ms", "Memory, MiB", "CPU for a request, µs"], costs)
    table("Share of the limits", [*heads, "Idle handler", "Bare append"], shares)
