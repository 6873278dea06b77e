"""Three etcd members with default settings, driven over gRPC at their leader by h2load.

h2load repeats one request body, so the store is filled with all the keys and then one of them
takes every request. That spares etcd the cache misses of a spread.
"""

import base64
import json
import os
import re
import statistics

from processes import BenchError, Result, Servers, fetch, free_addresses, output

# The most that etcd allows in one transaction by default.
TRANSACTION_PUTS = 128


def key(number: int) -> bytes:
    return f"bench/{number:08}".encode()


def field(number: int, value: bytes) -> bytes:
    """A length-delimited field of a protocol buffer."""
    head, length = bytearray([number << 3 | 2]), len(value)
    while length >= 0x80:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes(head) + bytes([length]) + value


def request(operation: str, value_bytes: int) -> tuple[str, bytes]:
    """The method of etcd's KV service that stands for one of Ordo's operations, and its body."""
    serializable = bytes([7 << 3, 1])
    method, rest = {
        "put": ("Put", field(2, os.urandom(value_bytes))),
        "get": ("Range", b""),
        "local-get": ("Range", serializable),
    }[operation]
    message = field(1, key(0)) + rest
    return method, b"\0" + len(message).to_bytes(4, "big") + message


class Etcd(Servers):
    leader: str

    def form(self) -> None:
        addresses = free_addresses(6)
        clients, peers = addresses[:3], addresses[3:]
        members = ",".join(f"{name}=http://{at}" for name, at in zip("abc", peers, strict=True))
        for name, client, peer in zip("abc", clients, peers, strict=True):
            command = ["etcd", f"--name={name}", f"--data-dir={self.root / name}"]
            command += [f"--{it}-client-urls=http://{client}" for it in ("listen", "advertise")]
            command += [f"--{it}-peer-urls=http://{peer}" for it in ("listen", "initial-advertise")]
            self.spawn(name, [*command, f"--initial-cluster={members}"])
        self.wait("etcd is healthy", lambda: all(fetch(it, "/health") for it in clients))
        leads = "\netcd_server_is_leader 1"
        self.leader = self.wait(
            "etcd has a leader",
            lambda: next((it for it in clients if leads in fetch(it, "/metrics")), None),
        )

    def fill(self, keys: int, value_bytes: int) -> None:
        def put(number: int) -> object:
            pair = {"key": key(number), "value": os.urandom(value_bytes)}
            return {"requestPut": {k: base64.b64encode(v).decode() for k, v in pair.items()}}

        for first in range(0, keys, TRANSACTION_PUTS):
            puts = [put(it) for it in range(first, min(first + TRANSACTION_PUTS, keys))]
            if not json.loads(fetch(self.leader, "/v3/kv/txn", {"success": puts}))["succeeded"]:
                raise BenchError("etcd refused to be filled")

    def successes(self, method: str) -> int:
        """gRPC reports a failure under HTTP status 200, so h2load cannot tell. etcd can."""
        series = rf'grpc_server_handled_total{{grpc_code="OK",grpc_method="{method}",.*}} (\S+)'
        return sum(int(float(it)) for it in re.findall(series, fetch(self.leader, "/metrics")))

    def measure(self, operation: str, value_bytes: int, in_flight: int, length: str) -> Result:
        """`length` is the option that tells h2load when to stop."""
        method, body = request(operation, value_bytes)
        body_file, log_file = self.root / "body", self.root / "requests"
        body_file.write_bytes(body)
        log_file.unlink(missing_ok=True)
        command = ["h2load", "--clients=1", f"--max-concurrent-streams={in_flight}"]
        command += ["--header=content-type: application/grpc", "--header=te: trailers"]
        command += [length, f"--data={body_file}", f"--log-file={log_file}"]

        successes_before, cpu_before_us = self.successes(method), self.cpu_us()
        output([*command, f"http://{self.leader}/etcdserverpb.KV/{method}"])
        cpu_us = self.cpu_us() - cpu_before_us
        lines = [it.split() for it in log_file.read_text().splitlines()]
        spans_us = [(int(start), int(start) + int(took)) for start, _, took in lines]
        latencies_ms = [(end - start) / 1000 for start, end in spans_us]
        seconds = (max(end for _, end in spans_us) - min(spans_us)[0]) / 1e6
        if self.successes(method) - successes_before < len(latencies_ms):
            raise BenchError(f"some of etcd's answers to {method} were errors")
        percentiles = statistics.quantiles(latencies_ms, n=100)
        return Result(
            per_second=len(latencies_ms) / seconds,
            p50_ms=percentiles[49],
            p99_ms=percentiles[98],
            cpu_us=cpu_us / len(latencies_ms),
            memory_mib=self.memory_mib(),
        )
