"""Servers on this machine: their ports, their data, and what they use of it. Linux only."""

import json
import os
import random
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

PATIENCE_S = 120
MEBIBYTE = 1 << 20

T = TypeVar("T")


class BenchError(Exception):
    """A measurement could not be made, or cannot be trusted."""


@dataclass(frozen=True)
class Result:
    """One run against one cluster."""

    per_second: float
    p50_ms: float
    p99_ms: float
    cpu_us: float
    """CPU time of all the servers together, for one request."""
    memory_mib: float
    """The peak resident memory of the server that had the most."""


def free_addresses(count: int) -> list[str]:
    """The ports lie below the range of outgoing connections, which could take them meanwhile."""
    addresses: set[str] = set()
    while len(addresses) < count:
        port = random.randrange(10_000, 20_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        addresses.add(f"127.0.0.1:{port}")
    return list(addresses)


def fetch(address: str, path: str, body: Any = None, method: str | None = None) -> str:
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(f"http://{address}{path}", data, method=method)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(request, timeout=PATIENCE_S) as answer:
        return str(answer.read().decode())


def output(command: list[str]) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, check=False)
    if done.returncode != 0:
        raise BenchError(f"{' '.join(command)} failed: {done.stderr or done.stdout}")
    return done.stdout


class Servers:
    """Named processes with a temporary directory. Leaving the `with` block ends them."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="ordo-bench-")
        self.root = Path(self._scratch.name)
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def form(self) -> None:
        """Starts the servers, and waits until they serve."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        try:
            self.form()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for name in list(self.running):
            self.kill(name)
        self._scratch.cleanup()
        # What this run left unwritten must not slow the next.
        os.sync()

    def spawn(self, name: str, command: list[str]) -> None:
        # Both servers read settings from the environment, and must run with their defaults.
        env = {k: v for k, v in os.environ.items() if not k.startswith(("ORDO_", "ETCD_"))}
        with self.log(name).open("ab") as log:
            self.running[name] = subprocess.Popen(command, stdout=log, stderr=log, env=env)

    def log(self, name: str) -> Path:
        return self.root / f"{name}.log"

    def kill(self, name: str) -> None:
        process = self.running.pop(name)
        process.kill()
        process.wait()

    def wait(self, goal: str, probe: Callable[[], T | None]) -> T:
        """Repeats `probe` until it gives something."""
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            for name, process in self.running.items():
                if process.poll() is not None:
                    raise BenchError(f"{name} ended: {self.log(name).read_text()[-500:]}")
            try:
                if found := probe():
                    return found
            except OSError:
                pass
            time.sleep(0.02)
        raise BenchError(f"gave up waiting until {goal}")

    def _proc(self, file: str) -> list[str]:
        return [Path(f"/proc/{it.pid}/{file}").read_text() for it in self.running.values()]

    def cpu_us(self) -> float:
        fields = [stat.rpartition(")")[2].split() for stat in self._proc("stat")]
        ticks = sum(int(it[11]) + int(it[12]) for it in fields)
        return ticks * 1e6 / os.sysconf("SC_CLK_TCK")

    def memory_mib(self) -> float:
        return max(int(it.split("VmHWM:")[1].split()[0]) for it in self._proc("status")) / 1024

    def disk_mib(self) -> float:
        """What the largest data directory takes now."""

        def size(path: Path) -> int:
            try:
                return path.stat().st_blocks * 512
            except FileNotFoundError:
                return 0

        sizes = [sum(map(size, (self.root / name).rglob("*"))) for name in self.running]
        return max(sizes) / MEBIBYTE
