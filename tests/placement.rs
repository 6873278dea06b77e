//! Partial replication on real nodes: forwarding, merged listings, and holders out of reach.

mod common;
mod wire;

use common::{Lab, cluster};
use serde_json::{Value, json};
use wire::Watch;

const PROTOCOLS: [(&str, &str); 5] = [
    ("causal", "matrix"),
    ("causal", "barrier"),
    ("causal", "optimal"),
    ("total", "three-phase"),
    ("total", "tree"),
];

#[tokio::test]
async fn any_node_takes_any_request_under_each_protocol() {
    let space = |(ordering, protocol)| {
        format!(
            r#"
            [spaces.{protocol}]
            ordering = "{ordering}"
            protocol = "{protocol}"
            placement = {{ "eu/" = ["a", "b"], "eu/own/" = ["a"], "us/" = ["b", "c"] }}
            "#
        )
    };
    let lab = &Lab::start(cluster().config(PROTOCOLS.map(space).concat())).await;
    for (_, space) in PROTOCOLS {
        eprintln!("protocol {space}");
        other_nodes_forward_and_store_nothing(lab, space).await;
        a_listing_merges_the_parts(lab, space).await;
        an_atomic_operation_stays_in_one_part(lab, space).await;
        a_watch_shows_what_the_node_holds(lab, space).await;
    }
    a_write_that_reaches_no_holder_does_not_happen(lab, "optimal").await;
}

async fn other_nodes_forward_and_store_nothing(lab: &Lab, space: &str) {
    let path = &format!("/v1/kv/{space}/eu/1");
    let put = lab.put("c", &format!("{path}?acks=all")).body("one");
    let put = put
        .header("content-type", "text/x")
        .send()
        .await
        .expect(204);
    for node in ["a", "b", "c"] {
        let got = lab.get(node, path).after(&put).send().await.expect(200);
        assert_eq!(got.text(), "one");
        assert_eq!(got.header("etag"), put.header("etag"));
        assert_eq!(got.header("content-type"), "text/x");
        let digest = lab.json(node, &format!("/v1/digest/{space}")).await;
        assert_eq!(digest["keys"], u64::from(node != "c"));
    }
    let missing = lab.get("c", &format!("{path}0")).send().await;
    let missing = missing.expect_problem(404, "not_found");

    let counter = &format!("/v1/counters/{space}/us/n");
    let add = lab.post("a", counter).json(json!({"add": 3}));
    let add = add.after(&missing).send().await.expect(200);
    let sum = lab.get("a", counter).after(&add).send().await;
    assert_eq!(sum.json(), json!({"value": 3}));
}

async fn a_listing_merges_the_parts(lab: &Lab, space: &str) {
    let keys = ["all", "eu/1", "eu/own/1", "eu/z", "fr", "us/1", "zz"];
    let mut last = lab.get("c", &format!("/v1/kv/{space}")).send().await;
    for key in keys {
        let put = lab.put("c", &format!("/v1/kv/{space}/{key}")).body(key);
        last = put.after(&last).send().await.expect(204);
    }
    for node in ["a", "b", "c"] {
        let mut listed: Vec<Value> = Vec::new();
        loop {
            let after = listed.last().and_then(Value::as_str).unwrap_or_default();
            let path = format!("/v1/kv/{space}?limit=2&values=true&after={after}");
            last = lab.get(node, &path).after(&last).send().await.expect(200);
            let page = last.json();
            let entries = page["entries"].as_array().unwrap();
            listed.extend(entries.iter().map(|entry| entry["value"].clone()));
            if page["more"] == false {
                break;
            }
            assert_eq!(entries.len(), 2);
        }
        assert_eq!(listed, keys);
    }
    let foreign = lab.json("c", &format!("/v1/kv/{space}?prefix=eu/o")).await;
    assert_eq!(foreign["keys"], json!(["eu/own/1"]));
}

async fn an_atomic_operation_stays_in_one_part(lab: &Lab, space: &str) {
    let batch = |node, keys: [&str; 2]| {
        let steps = keys.map(|key| json!({"op": "put", "key": key, "value": ""}));
        let call = lab.post(node, &format!("/v1/txn/{space}"));
        call.json(json!({ "then": steps })).send()
    };
    for node in ["a", "b", "c"] {
        let across = batch(node, ["eu/t", "us/t"]).await;
        across.expect_problem(400, "crosses_placements");
        batch(node, ["eu/t", "eu/u"]).await.expect(200);
    }
}

async fn a_watch_shows_what_the_node_holds(lab: &Lab, space: &str) {
    let foreign = lab.get("c", &format!("/v1/watch/{space}?prefix=eu/"));
    let foreign = foreign.send().await.expect_problem(409, "not_held");
    assert!(foreign.detail().ends_with(": a, b"), "{}", foreign.text());

    let listing = lab.get("c", &format!("/v1/kv/{space}")).send().await;
    let position = listing.json()["position"].take();
    let path = format!("/v1/watch/{space}?after={}", position.as_str().unwrap());
    let mut watch = Watch::open(lab.get("c", &path).after(&listing)).await;
    let mut last = listing;
    for key in ["eu/w", "us/w", "w"] {
        let put = lab.put("b", &format!("/v1/kv/{space}/{key}"));
        last = put.after(&last).send().await.expect(204);
    }
    assert_eq!(watch.keys(2).await, ["us/w", "w"]);
}

async fn a_write_that_reaches_no_holder_does_not_happen(lab: &Lab, space: &str) {
    let path = &format!("/v1/kv/{space}/eu/cut");
    lab.isolate("c").await;
    for call in [
        lab.put("c", &format!("{path}?timeout=100ms")),
        lab.get("c", &format!("/v1/kv/{space}?timeout=100ms")),
    ] {
        call.send().await.expect_problem(503, "member_unavailable");
    }
    let own = lab.get("c", &format!("/v1/kv/{space}?prefix=us/"));
    own.send().await.expect(200);

    lab.heal().await;
    lab.node("a").kill();
    let missing = lab.get("c", path).send().await.expect(404);
    lab.put("c", path).after(&missing).send().await.expect(204);
    lab.get("b", path).send().await.expect(200);
}
