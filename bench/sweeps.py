"""How puts change with the nodes, the values, the keys and the protocol. Each run is made once."""

from ordo import Ordo
from processes import MEBIBYTE
from tables import Plan, progress, table

PROTOCOLS = {
    "none": [""],
    "fifo": ["sequence", "ack"],
    "causal": ["vector", "matrix", "barrier", "optimal"],
    "significant": [""],
    "total": ["raft", "sequencer", "moving-sequencer", "token", "history", "three-phase", "tree"],
}
SPACES = ["total", "causal"]
HEADS = [f"`{space}`, {figure}" for space in SPACES for figure in ("a second", "p99 ms")]
# With large values there are fewer keys, so that the data stays this small.
DATA_BYTES = 64 * MEBIBYTE


def puts(plan: Plan, cluster: Ordo, options: str) -> list[float]:
    with cluster:
        result = cluster.measure(f"{options} --time={plan.seconds}s")
    progress(f"{len(cluster.names)} nodes, {options}", result)
    return [result.per_second, result.p99_ms]


def in_each_space(plan: Plan, nodes: int, options: str) -> list[float]:
    runs = [puts(plan, Ordo(plan.binary, nodes), f"--space={it} {options}") for it in SPACES]
    return [figure for run in runs for figure in run]


def run(plan: Plan) -> None:
    keys = f"--keys={plan.keys}"
    table("Nodes", ["Nodes", *HEADS], ([n, *in_each_space(plan, n, keys)] for n in (1, 3, 5, 7)))

    rows: list[list[str | float]] = []
    for size in (16, 256, 4096, 65_536, MEBIBYTE):
        options = f"--value-bytes={size} --keys={min(plan.keys, DATA_BYTES // size)}"
        rows.append([f"{size:,}", *in_each_space(plan, 3, options)])
    table("Values", ["Bytes", *HEADS], rows)

    rows = []
    for ordering, protocols in PROTOCOLS.items():
        for protocol in protocols:
            config = f'[spaces.{ordering}]\nordering = "{ordering}"\n'
            config += f'protocol = "{protocol}"\n' if protocol else ""
            options = f"--space={ordering} --at=all {keys}"
            figures = puts(plan, Ordo(plan.binary, config=config), options)
            rows.append([f"`{ordering}`", protocol and f"`{protocol}`", *figures])
    table("Protocols", ["Ordering", "Protocol", "Puts a second", "p99 ms"], rows)
