"""What significant ordering saves when links are slow."""

from ordo import Ordo
from tables import Plan, number, table


def held_back(plan: Plan, space: str) -> list[str | float]:
    with Ordo(plan.binary, flags="--allow-faults") as ordo:
        ordo.slow_link("a", "c", 200)
        data = f"--space={space} --keys={plan.keys} --time={plan.seconds}s"
        report = ordo.bench(f"{data} --at=all --sessions --in-flight=300 --rate=2000")
    held, updates = report["held_back"], report["requests"]
    return [f"`{space}`", f"{updates:,}", f"{held:,}", f"{number(100 * held / updates)}%"]


def latency(plan: Plan, space: str) -> list[str | float]:
    with Ordo(plan.binary, flags="--allow-faults --delay=50ms") as ordo:
        data = f"--space={space} --keys=1000 --mix=deposit=9,withdraw=1 --time={plan.seconds}s"
        report = ordo.bench(f"{data} --at=all --sessions --in-flight=150 --rate=500")
    parts = [report, report["operations"]["deposit"], report["operations"]["withdraw"]]
    return [f"`{space}`", *(part["latency"]["p50_ms"] for part in parts)]


def run(plan: Plan) -> None:
    heads = ["Space", "Puts", "Held back", "Share"]
    table("One 200 ms link", heads, [held_back(plan, it) for it in ("causal", "significant")])
    heads = ["Space", "Median ms", "Deposits", "Withdrawals"]
    table("50 ms on every link", heads, [latency(plan, it) for it in ("total", "significant")])
