//! Backups, metrics, the OpenAPI document, and the views of a node's ordering.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::common::{Answer, Lab, eventually, eventually_some};

pub async fn a_backup_has_every_object_and_a_checksum(lab: &Lab) {
    let put = lab.put("a", "/v1/kv/none/saved?ttl=1h").body([255]);
    put.send().await.expect(204);
    for (kind, body) in [
        ("counters", json!({"add": -1})),
        ("sets", json!({"insert": ["m"]})),
        ("accounts", json!({"deposit": 2})),
    ] {
        let post = lab.post("a", &format!("/v1/{kind}/none/saved")).json(body);
        post.send().await.expect(200);
    }

    let backup = lab.get("a", "/v1/backup").send().await.expect(200).text();
    let parse = |line| serde_json::from_str(line).unwrap();
    let lines: Vec<Value> = backup.lines().map(parse).collect();
    let [first, objects @ .., last] = &lines[..] else {
        panic!("{backup}");
    };
    assert_eq!(first["header"]["format"], 1);
    assert_eq!(first["header"]["spaces"]["total"]["protocol"], "raft");
    for (kind, mut fields) in [
        (
            "register",
            json!({"value_base64": "/w==", "ttl_ms": 3_600_000}),
        ),
        ("counter", json!({"value": -1})),
        ("set", json!({"members": ["m"]})),
        ("account", json!({"value": 2})),
    ] {
        (fields["space"], fields["key"]) = ("none".into(), "saved".into());
        assert!(objects.contains(&json!({ kind: fields })), "{backup}");
    }

    let counts: BTreeMap<String, usize> =
        serde_json::from_value(last["end"]["counts"].clone()).unwrap();
    assert_eq!(counts.values().sum::<usize>(), objects.len());
    for (space, count) in counts {
        let digest = lab.json("a", &format!("/v1/digest/{space}")).await;
        assert_eq!(digest["keys"], count, "{space}");
    }
    let covered = &backup[..=backup.trim_end().rfind('\n').unwrap()];
    assert_eq!(last["end"]["crc32"], crc32fast::hash(covered.as_bytes()));
}

pub async fn every_described_route_exists(lab: &Lab) {
    let document = lab.json("a", "/openapi.json").await;
    let manual = include_str!("../../docs/api.md");
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.len() >= 19);
    for (path, methods) in paths {
        assert!(manual.contains(path), "the manual lacks {path}");
        for method in methods.as_object().unwrap().keys() {
            let method = method.to_uppercase().parse().unwrap();
            let path = path.replace("{space}", "total").replace(['{', '}'], "");
            // The bad parameter keeps the request from doing anything.
            let answer = lab.request(method, "a", &format!("{path}?x")).send().await;
            let status = if path.starts_with("/v1/") { 400 } else { 200 };
            assert_eq!(answer.status, status, "{path}");
        }
    }
    for reference in document.to_string().split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer}");
    }
    let codes = document["components"]["schemas"]["Code"]["enum"].as_array();
    for code in codes.unwrap().iter().filter(|code| *code != "other") {
        let code = code.as_str().unwrap();
        assert!(manual.contains(&format!("`{code}`")), "{code}");
    }
}

pub async fn members_are_listed_and_checked(lab: &Lab) {
    for (name, address) in [("no spaces", "127.0.0.1:1"), ("d", "nowhere")] {
        let member = json!({"name": name, "address": address});
        let added = lab.post("a", "/v1/members").json(member).send().await;
        added.expect_problem(400, "invalid_body");
    }
    let removed = lab.delete("a", "/v1/members/nobody").send().await;
    removed.expect_problem(409, "membership_refused");
    let listed = lab.json("a", "/v1/members").await;
    let names: Vec<&String> = listed["members"].as_object().unwrap().keys().collect();
    assert_eq!(names, ["a", "b", "c"]);
}

async fn metric(lab: &Lab, node: &str, series: &str) -> f64 {
    let text = lab.get(node, "/metrics").send().await.expect(200).text();
    let value = |line: &str| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok();
    let found = text.lines().find_map(value);
    found.unwrap_or_else(|| panic!("no {series} in {text}"))
}

/// A question from a and its answer from b, and what c shows while it has only the answer.
async fn catch_c_waiting(lab: &Lab) -> Option<(Answer, Answer, Value)> {
    lab.set_links("a", json!({"c": {"cut": true}})).await;
    let question = lab.put("a", "/v1/kv/causal/question").send().await;
    let answer = lab.put("b", "/v1/kv/causal/answer?timeout=60s");
    let answer = answer.after(&question).send().await.expect(204);
    // In time b repairs the gap, and on a slow machine that can be before anyone has looked.
    let held = eventually_some("the answer is at c", async || {
        let held = lab.json("c", "/v1/held/causal").await;
        if held["count"] != 0 {
            return Some(Some(held));
        }
        let shown = lab.get("c", "/v1/kv/causal/answer").send().await;
        (shown.headers.get("etag") == answer.headers.get("etag")).then_some(None)
    });
    let held = held.await?;
    Some((question, answer, held))
}

pub async fn a_held_back_update_shows_everywhere(lab: &Lab) {
    let caught = eventually_some("c is seen waiting", async || catch_c_waiting(lab).await);
    let (question, answer, held) = caught.await;
    assert_eq!(held["updates"][0]["id"], answer.header("ordo-update"));
    assert_eq!(held["updates"][0]["waits_for"][0]["node"], "a");
    assert_eq!(lab.json("a", "/v1/faults").await["links"]["c"]["cut"], true);
    lab.heal().await;
    lab.converged("causal").await;
    let shown = lab.get("c", "/v1/kv/causal/answer").after(&answer);
    shown.send().await.expect(200);

    let latest = lab.json("c", "/v1/deliveries/causal?limit=1").await;
    let released = &latest["updates"][0];
    assert_eq!(released["id"], answer.header("ordo-update"));
    assert_eq!(released["released_by"], question.header("ordo-update"));
    let oldest = lab.json("c", "/v1/deliveries/causal?start=0&limit=1").await;
    assert_eq!(oldest["updates"][0]["operations"][0]["key"], "question");
    let table = lab.json("c", "/v1/table/significant").await;
    assert_eq!(table["operations"][0]["with"]["delete"], "causal");

    let space = r#"{space="causal"}"#;
    let waits = format!("ordo_held_back_wait_seconds_count{space}");
    let delayed = format!("ordo_delayed_updates_total{space}");
    let delayed = metric(lab, "c", &delayed).await;
    assert!(delayed >= 1.0);
    assert_eq!(metric(lab, "c", &waits).await, delayed);
    let waiting = format!("ordo_held_back_updates{space}");
    assert_eq!(metric(lab, "c", &waiting).await, 0.0);
    let puts = r#"ordo_request_duration_seconds_count{space="causal",op="put"}"#;
    assert_eq!(latest["end"], metric(lab, "b", puts).await * 2.0);
    assert!(metric(lab, "b", "ordo_fsync_duration_seconds_count").await >= 1.0);
    assert!(metric(lab, "b", "ordo_leader_changes_total").await >= 1.0);
    let lag = async || metric(lab, "a", r#"ordo_peer_lag_updates{peer="c"}"#).await == 0.0;
    eventually("a knows that c has caught up", lag).await;
}

pub async fn another_node_answers_past_the_faults(lab: &Lab) {
    lab.isolate("c").await;
    let path = "/v1/kv/causal/relayed";
    let put = lab.put("a", path).header("ordo-node", "c").body("at c");
    let put = put.send().await.expect(204);
    let got = lab.get("a", path).header("ordo-node", "c").after(&put);
    assert_eq!(got.send().await.header("etag"), put.header("etag"));
    assert_eq!(lab.get("c", path).send().await.text(), "at c");
    lab.get("a", path).send().await.expect(404);

    for node in ["a", "c"] {
        let status = lab.get("a", "/v1/status").header("ordo-node", node);
        assert_eq!(status.send().await.json()["node"], node);
    }
    let watch = lab.get("a", "/v1/watch/causal").header("ordo-node", "c");
    watch.send().await.expect_problem(400, "invalid_parameter");

    let heal = lab.delete("a", "/v1/faults").header("ordo-node", "c");
    heal.send().await.expect(204);
    assert_eq!(lab.json("c", "/v1/faults").await["links"], json!({}));
    lab.heal().await;
}
