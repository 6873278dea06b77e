"""Whether memory, disk and restart time follow the live data, and not the number of writes."""

import time
from concurrent.futures import ThreadPoolExecutor, wait

from ordo import Ordo
from tables import Plan, progress, table


def restart_s(ordo: Ordo, name: str, space: str) -> float:
    """From starting a killed node until it holds what the others hold."""
    path = f"/v1/digest/{space}"
    expected = ordo.get(next(iter(ordo.running)), path)
    began = time.monotonic()
    ordo.start(name)
    ordo.wait(f"{name} has caught up", lambda: ordo.get(name, path) == expected)
    return time.monotonic() - began


def grow(plan: Plan, space: str, keys: int, overwrites: int, peer_down: bool) -> list[str | float]:
    data = f"--space={space} --keys={keys}"
    with Ordo(plan.binary) as ordo, ThreadPoolExecutor(1) as pool:
        follower = ordo.follower()
        if peer_down:
            ordo.kill(follower)
        ordo.fill(data)
        writing = pool.submit(ordo.measure, f"{data} --requests={overwrites}")
        disk_mib = ordo.disk_mib()
        while wait([writing], timeout=0.25).not_done:
            disk_mib = max(disk_mib, ordo.disk_mib())
        puts = writing.result()
        gets = ordo.measure(f"{data} --mix=local-get --time={plan.seconds}s")
        if not peer_down:
            ordo.kill(follower)
        seconds = restart_s(ordo, follower, space)
        memory_mib = max(gets.memory_mib, ordo.memory_mib())
    row: list[str | float] = [f"`{space}`", keys, overwrites, "down" if peer_down else "up"]
    row += [puts.per_second, puts.p99_ms, gets.per_second, memory_mib, disk_mib, seconds]
    progress("growth", row)
    return row


def run(plan: Plan) -> None:
    few, usual, many = max(plan.keys // 10, 1), plan.keys, plan.keys * 10
    cases = [
        ("total", few, usual * 20, False),
        ("total", few, usual * 20, True),
        ("causal", few, usual * 20, True),
        ("total", usual, usual * 5, False),
        ("total", many, usual * 5, False),
    ]
    heads = ["Space", "Keys", "Overwrites", "Third node", "Puts a second", "p99 ms"]
    heads += ["Local gets a second", "Memory, MiB", "Disk, MiB", "Restart, s"]
    table("Growth", heads, [grow(plan, *case) for case in cases])
