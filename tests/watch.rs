//! Watches on real nodes: order, resumption, slow watchers and shutdown.

mod common;
mod wire;

use common::{Lab, cluster};
use serde_json::json;
use wire::Watch;

async fn put(lab: &Lab, node: &str, path: &str) {
    let call = lab.put(node, &format!("/v1/kv/{path}")).body("v");
    call.send().await.expect(204);
}

#[tokio::test]
async fn a_watch_shows_each_change_once_across_disconnects_and_restarts() {
    let lab = &Lab::start(cluster()).await;
    for space in ["causal", "total"] {
        shows_each_kind_of_change(lab, space).await;
        resumes_from_any_position(lab, space).await;
    }
    survives_a_restart(lab).await;
}

async fn shows_each_kind_of_change(lab: &Lab, space: &str) {
    let mut watch = Watch::open(lab.get("b", &format!("/v1/watch/{space}?prefix=k/"))).await;
    put(lab, "a", &format!("{space}/elsewhere")).await;
    let path = &format!("/v1/kv/{space}/k/1");
    let text = lab.put("a", path).header("content-type", "text/plain");
    let text = text.body("two\n\nlines").send().await;
    let deleted = lab.delete("a", path).send().await;
    let brief = lab.put("a", &format!("{path}?ttl=20ms")).body([255]);
    let brief = brief.send().await;

    for (answer, mut expected) in [
        (
            text,
            json!({"op": "put", "value": "two\n\nlines", "content_type": "text/plain"}),
        ),
        (deleted, json!({"op": "delete"})),
        (
            brief,
            json!({"op": "put", "value_base64": "/w==", "ttl_ms": 20}),
        ),
    ] {
        expected["key"] = "k/1".into();
        expected["update"] = answer.header("ordo-update").into();
        assert_eq!(watch.next().await.unwrap().data, expected);
    }
    let expiry = watch.next().await.unwrap().data;
    assert_eq!(
        (&expiry["op"], &expiry["expired"]),
        (&json!("delete"), &json!(true))
    );
}

async fn resumes_from_any_position(lab: &Lab, space: &str) {
    let path = &format!("/v1/watch/{space}?prefix=r");
    put(lab, "b", &format!("{space}/r0")).await;
    let listing = lab.json("b", &format!("/v1/kv/{space}?prefix=r")).await;
    let from_listing = &format!("{path}&after={}", listing["position"].as_str().unwrap());
    let mut watch = Watch::open(lab.get("b", path)).await;

    // One update with two changes, so that a position can fall inside it.
    let step = |key| json!({"op": "put", "key": key, "value": ""});
    let batch = lab.post("b", &format!("/v1/txn/{space}"));
    let batch = batch.json(json!({"then": [step("r1"), step("r2")]}));
    batch.send().await.expect(200);
    put(lab, "b", &format!("{space}/r3")).await;
    let first = watch.next().await.unwrap();

    let resume = |path, id: &str| Watch::open(lab.get("b", path).header("last-event-id", id));
    let all = ["r1", "r2", "r3"];
    assert_eq!(resume(path, watch.start()).await.keys(3).await, all);
    assert_eq!(resume(from_listing, "").await.keys(3).await, all);
    assert_eq!(
        resume(from_listing, &first.id).await.keys(2).await,
        all[1..]
    );

    let malformed = lab.get("b", path).header("last-event-id", "nonsense");
    let malformed = malformed.send().await;
    malformed.expect_problem(400, "invalid_parameter");
    let foreign = lab.get("c", path).header("last-event-id", &first.id);
    if space == "total" {
        assert_eq!(Watch::open(foreign).await.keys(2).await, all[1..]);
    } else {
        foreign.send().await.expect_problem(410, "position_gone");
    }
}

async fn survives_a_restart(lab: &Lab) {
    let path = "/v1/watch/fifo";
    let mut watch = Watch::open(lab.get("b", path)).await;
    put(lab, "a", "fifo/before").await;
    let seen = watch.next().await.unwrap();

    lab.node("b").kill();
    put(lab, "a", "fifo/meanwhile").await;
    lab.restart("b").await.unwrap();
    put(lab, "a", "fifo/after").await;
    let mut watch = Watch::open(lab.get("b", path).header("last-event-id", &seen.id)).await;
    assert_eq!(watch.keys(2).await, ["meanwhile", "after"]);

    assert!(lab.terminate("b").await.unwrap().success());
    let last = watch.next().await.unwrap();
    assert_eq!(last.name.as_deref(), Some("error"));
    assert_eq!(last.data["code"], "unavailable");
    assert_eq!(watch.next().await, None);
}

#[tokio::test]
async fn a_stalled_watcher_holds_nobody_up_and_is_told_what_it_missed() {
    let lab = &Lab::start(cluster().nodes(1)).await;
    let path = "/v1/watch/none";
    let mut stalled = Watch::open(lab.get("a", path)).await;
    let mut prompt = Watch::open(lab.get("a", "/v1/watch/none?prefix=small")).await;

    // More than the node keeps and the sockets between can hold together.
    const LARGE_VALUES: usize = 40;
    for index in 0..LARGE_VALUES {
        let large = lab.put("a", &format!("/v1/kv/none/large{index}"));
        large.body(vec![b'v'; 1 << 20]).send().await.expect(204);
        put(lab, "a", "none/small").await;
        assert_eq!(prompt.keys(1).await, ["small"]);
    }

    let mut last_id = stalled.start().to_owned();
    for index in 0..2 * LARGE_VALUES {
        let event = stalled.next().await.unwrap();
        if event.name.is_some() {
            assert_eq!(event.data["code"], "position_gone");
            assert_eq!(stalled.next().await, None);
            let resumed = lab.get("a", path).header("last-event-id", &last_id);
            resumed.send().await.expect_problem(410, "position_gone");
            return;
        }
        let keys = [format!("large{}", index / 2), "small".to_owned()];
        assert_eq!(event.data["key"], keys[index % 2]);
        last_id = event.id;
    }
    panic!("the node kept every event for a watcher that read none");
}
