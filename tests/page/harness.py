"""A local cluster of the binary that $ORDO names, and a browser that shows its page."""

import json
import os
import shutil
import socket
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.remote.webelement import WebElement

# Only a failing test waits this long.
PATIENCE_SECONDS = 60


def until(goal: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {goal}"
        time.sleep(0.1)


def free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


class Cluster:
    def __init__(self, root: Path, names: list[str], flags: list[str], token: str) -> None:
        addresses = free_addresses(2 * len(names))
        self.listen = dict(zip(names, addresses[: len(names)], strict=True))
        self.peer_listen = dict(zip(names, addresses[len(names) :], strict=True))
        self.root, self.flags, self.token = root, flags, token
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        if token:
            (root / "token").write_text(token)
            self.flags = [*flags, f"--token-file={root / 'token'}"]

    def start(self, name: str) -> None:
        command = [os.environ["ORDO"], "serve", f"--id={name}", f"--data={self.root / name}", *self.flags]
        command += [f"--listen={self.listen[name]}", f"--peer-listen={self.peer_listen[name]}"]
        command += [f"--peer={peer}={address}" for peer, address in self.peer_listen.items() if peer != name]
        with (self.root / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(command, env={}, stdout=log, stderr=log)

    def kill(self, name: str) -> None:
        self.processes[name].kill()
        self.processes[name].wait()

    def call(self, name: str, method: str, path: str, body: str | None = None) -> str:
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        data = None if body is None else body.encode()
        request = urllib.request.Request(f"http://{self.listen[name]}{path}", data, headers, method=method)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=PATIENCE_SECONDS) as answer:
            return str(answer.read().decode())

    def links(self, name: str) -> dict[str, dict[str, Any]]:
        return dict(json.loads(self.call(name, "GET", "/v1/faults"))["links"])

    def has_leader(self, name: str) -> bool:
        assert self.processes[name].poll() is None, (self.root / f"{name}.log").read_text()
        try:
            return json.loads(self.call(name, "GET", "/v1/status"))["leader"] is not None
        except (urllib.error.URLError, ConnectionError):
            return False

    def await_leader(self) -> None:
        until("every node knows a leader", lambda: all(map(self.has_leader, self.processes)))


@contextmanager
def running(root: Path, names: list[str], flags: list[str], token: str = "") -> Iterator[Cluster]:
    cluster = Cluster(root, names, flags, token)
    try:
        for name in names:
            cluster.start(name)
        cluster.await_leader()
        yield cluster
    finally:
        for name in cluster.processes:
            cluster.kill(name)


def chromium() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or "chromium"
    # Chromium's sandbox does not start as root, which is how CI runs.
    for flag in ["headless=new", "no-sandbox", "disable-dev-shm-usage", "no-proxy-server"]:
        options.add_argument(f"--{flag}")
    options.add_argument("--window-size=1440,1000")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


class Page:
    """The page, as a user sees and works it."""

    def __init__(self, browser: webdriver.Chrome) -> None:
        self.browser = browser

    def open(self, cluster: Cluster, name: str) -> None:
        self.browser.get(f"http://{cluster.listen[name]}/")

    def texts(self, selector: str) -> list[str]:
        # In one step, since the page may redraw between two.
        script = "return [...document.querySelectorAll(arguments[0])].map((it) => it.textContent)"
        return list(self.browser.execute_script(script, selector))

    def await_text(self, selector: str, text: str) -> None:
        try:
            until(f"{selector} says {text!r}", lambda: any(text in it for it in self.texts(selector)))
        except AssertionError as error:
            error.add_note(f"it says {self.texts(selector)}")
            raise

    def find(self, selector: str) -> WebElement:
        until(f"there is {selector}", lambda: self.texts(f"{selector}:not(:disabled)"))
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def type(self, selector: str, text: str) -> None:
        self.find(selector).send_keys(Keys.CONTROL, "a", Keys.NULL, text)

    def choose(self, space: str) -> None:
        self.find(f"#spaces input[value={space}] + span").click()

    def put(self, node: str, key: str, value: str) -> None:
        self.type("#key", key)
        self.type("#value", value)
        self.find(f"#writers [value={node}]").click()
        self.await_text("#written", f"{node} confirmed")

    def play(self, scenario: str) -> None:
        self.find(f"[data-scenario={scenario}]").click()
        until("the scenario ends", lambda: self.texts("#stage[data-state]:not([data-state=running])"))

    def errors(self) -> list[str]:
        """What the console has logged since the last call, less failed requests to the API."""
        entries = self.browser.execute("getLog", {"type": "browser"})["value"]
        expected = [it for it in entries if it["source"] == "network" and "/v1/" in it["message"]]
        return [it["message"] for it in entries if it not in expected]
