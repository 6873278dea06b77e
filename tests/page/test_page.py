"""The web page, in a real browser against real nodes."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import pytest
from selenium.webdriver.common.keys import Keys

from harness import Cluster, Page, chromium, running, until

SCENARIOS = json.loads((Path(__file__).parents[2] / "server/src/web/assets/scenarios.json").read_text())


@pytest.fixture(scope="module")
def cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Cluster]:
    with running(tmp_path_factory.mktemp("cluster"), ["a", "b", "c"], ["--allow-faults"]) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def tab() -> Iterator[Page]:
    with chromium() as browser:
        yield Page(browser)


@pytest.fixture
def page(tab: Page, cluster: Cluster) -> Iterator[Page]:
    for node in cluster.listen:
        cluster.call(node, "DELETE", "/v1/faults")
    tab.open(cluster, "b")
    yield tab
    errors = tab.errors()
    tab.browser.get("about:blank")
    assert errors == []


@pytest.mark.parametrize("name", [scenario["name"] for scenario in SCENARIOS])
def test_a_scenario_goes_as_predicted_and_restores_the_faults(
    page: Page, cluster: Cluster, name: str
) -> None:
    cluster.call("a", "PUT", "/v1/faults", '{"links": {"b": {"delay_ms": 7}}}')
    found = [cluster.links(node) for node in "abc"]
    page.play(name)
    assert page.texts("[data-state=predicted]"), page.texts("#narration, .side tr")
    weaker, stronger = (page.texts(f".side:nth-child({side}) .telling td") for side in (1, 2))
    assert weaker and weaker != stronger
    assert all(page.texts(".outcome"))
    assert [cluster.links(node) for node in "abc"] == found


def test_a_held_update_is_drawn_and_explained(page: Page) -> None:
    page.play("answer")
    assert page.texts(".side:nth-child(1) .wait") == []
    assert len(page.texts(".side:nth-child(2) .wait")) == 1
    assert len(page.texts(".side:nth-child(2) .flight")) == 4
    page.find(".side:nth-child(2) svg").send_keys(Keys.END)
    page.await_text("#details", "answer = Yes!")
    page.await_text("#details", "Vector clock")
    page.await_text("#details dd:last-child", "held back")
    assert page.texts("#details dl:last-child dd:last-child .chip") == ["1", "1"]


def test_an_ordering_that_does_not_prevent_the_anomaly_is_caught(page: Page) -> None:
    page.find("[data-scenario=answer]")
    page.browser.execute_script(
        """const real = fetch;
        window.fetch = (url, init) => real(url.replace("/causal", "/none"), init);"""
    )
    page.play("answer")
    page.await_text("[data-state=surprised] .side:nth-child(2) td", "Yes! ✕ predicted: nothing")
    assert "held the answer back" not in str(page.texts(".outcome"))


@pytest.mark.parametrize("how", ["button", "tab"])
def test_leaving_a_scenario_heals_its_partition(page: Page, cluster: Cluster, how: str) -> None:
    page.find("[data-scenario=partition]").click()
    page.await_text("#story li:not(.ahead)", "adds 1 ")
    if how == "button":
        page.find("#show-live").click()
    else:
        page.browser.get("about:blank")
    until("the links are healed", lambda: not any(map(cluster.links, "abc")))


def test_cut_links_part_the_replicas_until_they_are_healed(page: Page, cluster: Cluster) -> None:
    for node in "ab":
        page.find(f"[data-link='{node}>c'] [name=cut]").click()
    until("both links are cut", lambda: all(cluster.links(it).get("c", {}).get("cut") for it in "ab"))
    page.type("#prefix", "parted")
    page.put("a", "parted", "yes")
    until("only c lacks it", lambda: page.texts("#contents .differs td") == ["yes", "yes", "none", "≠"])
    page.await_text("#convergence", "differ")
    page.find("#live .pending")
    assert page.texts("#nodes .bad") == []
    page.find("#heal").click()
    until("all have it", lambda: page.texts("#contents tbody td") == ["yes", "yes", "yes", ""])
    page.await_text("#convergence", "converged")


def test_delay_and_loss_reach_the_node(page: Page, cluster: Cluster) -> None:
    page.type("[data-link='c>a'] [name=delay_ms]", "250" + Keys.TAB)
    page.type("[data-link='c>a'] [name=loss]", "10" + Keys.TAB)
    wanted = {"a": {"delay_ms": 250, "jitter_ms": 0, "loss": 0.1, "cut": False}}
    until("c has the faults", lambda: cluster.links("c") == wanted)


def test_markup_in_keys_and_values_stays_text(page: Page) -> None:
    key, value = "<img src=x>/../?#%", "<script>alert(1)</script>"
    page.choose("fifo")
    page.put("c", key, value)
    page.await_text("#contents th", key)
    page.await_text("#contents td", value)
    page.await_text("#live .label", "<img src=x>")
    page.find("#live svg").send_keys(Keys.END)
    page.await_text("#details h2", f"{key} = {value}")
    assert page.texts("body img, body script") == []


def test_load_is_sampled_and_a_paused_diagram_stands_still(page: Page, cluster: Cluster) -> None:
    page.choose("none")
    done = Event()

    def load() -> None:
        while not done.is_set():
            cluster.call("a", "POST", "/v1/counters/none/load", '{"add": 1}')

    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(load) for _ in range(4)]
        try:
            page.await_text("#sampling", "sample")
            until("there is more than fits", lambda: page.texts("#scroll:enabled"))
        finally:
            done.set()
    for writer in writers:
        writer.result()
    until("the notice goes", lambda: page.texts("#sampling") == [""])

    page.find("#pause").click()
    paused = page.texts("#live svg")
    page.put("a", "later", "1")
    page.await_text("#contents th", "later")
    assert page.texts("#live svg") == paused
    page.find("#scroll").send_keys(Keys.HOME)
    assert page.texts("#live svg") != paused
    page.find("#pause").click()
    page.await_text("#live .label", "later = 1")


def test_a_node_that_is_down_is_shown_as_down(page: Page, cluster: Cluster) -> None:
    page.await_text("#nodes [data-node=c]", "up")
    cluster.kill("c")
    try:
        page.await_text("#nodes [data-node=c]", "down")
        page.await_text("#live .absence", "down")
        page.await_text("#convergence", "no word from c")
        page.play("answer")
        page.await_text("#narration", "needs three nodes")
    finally:
        cluster.start("c")
        cluster.await_leader()
    page.await_text("#nodes [data-node=c]", "up")


def test_a_token_is_asked_for_and_nodes_may_have_any_names(page: Page, tmp_path: Path) -> None:
    names = ["berlin", "lima", "oslo", "tokyo"]
    with running(tmp_path, names, ["--allow-faults"], token="open-sesame-0123456789") as cluster:
        page.open(cluster, "tokyo")
        page.type("dialog[open] #token", "wrong" + Keys.ENTER)
        page.await_text("dialog[open]", "did not accept")
        assert page.texts("#nodes li") == []
        page.type("dialog[open] #token", cluster.token + Keys.ENTER)
        page.play("answer")
        page.await_text("[data-state=predicted] .outcome", "oslo held the answer back")


def test_without_faults_the_page_watches_and_says_what_is_missing(page: Page, tmp_path: Path) -> None:
    with running(tmp_path, ["a", "b", "c"], []) as cluster:
        page.open(cluster, "a")
        page.await_text("#links-note", "--allow-faults")
        page.put("a", "plain", "1")
        until("all have it", lambda: page.texts("#contents tbody td") == ["1", "1", "1", ""])
        page.play("answer")
        page.await_text("#narration", "--allow-faults")
