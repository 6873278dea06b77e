"""An Ordo cluster with default settings, driven by `ordo bench`."""

import json
import string
from pathlib import Path
from typing import Any

from processes import BenchError, Result, Servers, fetch, free_addresses, output


class Ordo(Servers):
    def __init__(self, binary: Path, nodes: int = 3, config: str = "", flags: str = "") -> None:
        super().__init__()
        self.binary = str(binary)
        self.names = string.ascii_lowercase[:nodes]
        addresses = free_addresses(2 * nodes)
        self.clients = dict(zip(self.names, addresses[:nodes], strict=True))
        self.peers = dict(zip(self.names, addresses[nodes:], strict=True))
        self.flags = flags.split()
        if config:
            (self.root / "ordo.toml").write_text(config)
            self.flags.append(f"--config={self.root / 'ordo.toml'}")

    def form(self) -> None:
        for name in self.names:
            self.start(name)
        self.wait("every node serves", lambda: all(map(self.serves, self.names)))

    def start(self, name: str) -> None:
        command = [self.binary, "serve", f"--id={name}", f"--data={self.root / name}"]
        command += [f"--listen={self.clients[name]}", f"--peer-listen={self.peers[name]}"]
        command += [f"--peer={peer}={at}" for peer, at in self.peers.items() if peer != name]
        self.spawn(name, command + self.flags)

    def get(self, name: str, path: str) -> Any:
        return json.loads(fetch(self.clients[name], path))

    def serves(self, name: str) -> bool:
        status = self.get(name, "/v1/status")
        troubles = [space["error"] for space in status["spaces"].values()]
        return bool(status["leader"] and status["cluster"]) and not any(troubles)

    def follower(self) -> str:
        leader = self.get(next(iter(self.running)), "/v1/status")["leader"]
        return next(name for name in self.running if name != leader)

    def slow_link(self, source: str, target: str, delay_ms: int) -> None:
        faults = {"links": {target: {"delay_ms": delay_ms}}}
        fetch(self.clients[source], "/v1/faults", faults, "PUT")

    def bench(self, options: str) -> Any:
        """The report of a run at the nodes that are up. Any failed request is an error."""
        endpoints = ",".join(self.clients[name] for name in self.running)
        command = [self.binary, "bench", "--json", f"--endpoints={endpoints}", *options.split()]
        report = json.loads(output(command))
        if report["catch_up_ms"] is None:
            raise BenchError(f"the replicas never agreed after {options}")
        return report

    def fill(self, options: str) -> None:
        self.bench(f"{options} --fill --requests=1")

    def measure(self, options: str) -> Result:
        """The time that the replicas need to catch up counts against the rate."""
        cpu_before_us = self.cpu_us()
        report = self.bench(f"{options} --fill=false")
        return Result(
            per_second=report["requests"] / (report["seconds"] + report["catch_up_ms"] / 1000),
            p50_ms=report["latency"]["p50_ms"],
            p99_ms=report["latency"]["p99_ms"],
            cpu_us=(self.cpu_us() - cpu_before_us) / report["requests"],
            memory_mib=self.memory_mib(),
        )
