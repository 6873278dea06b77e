"""What every part of the benchmark shares: its settings, and Markdown tables of medians."""

import statistics
import sys
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from processes import Result


@dataclass(frozen=True)
class Plan:
    binary: Path
    rounds: int
    seconds: int
    keys: int


def median(results: Sequence[Result]) -> Result:
    """The median of each figure."""
    return Result(*map(statistics.median, zip(*map(astuple, results), strict=True)))


def number(value: float) -> str:
    """Three digits are as many as repeat from run to run."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def progress(what: str, result: object) -> None:
    print(f"{what}: {result}", file=sys.stderr, flush=True)


def table(title: str, heads: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    print(f"\n### {title}\n")
    for row in [heads, ["---"] * len(heads), *rows]:
        cells = [cell if isinstance(cell, str) else number(cell) for cell in row]
        print(f"| {' | '.join(cells)} |", flush=True)
