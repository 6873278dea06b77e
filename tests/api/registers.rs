//! Put, get, delete and listing.

use reqwest::Method;
use serde_json::json;

use crate::common::{Lab, eventually};
use crate::wire::verbatim;

pub async fn keep_bytes_type_and_version(lab: &Lab) {
    for space in ["none", "fifo", "causal", "significant", "total"] {
        let path = &format!("/v1/kv/{space}/picture");
        let missing = lab.get("a", path).send().await;
        let missing = missing.expect_problem(404, "not_found");

        let put = lab.put("a", path).after(&missing).body([0, 255, 10]);
        let put = put.header("content-type", "image/png").send().await;
        let put = put.expect(204);
        let etag = put.header("etag");
        assert_eq!(etag, format!("\"{}\"", put.header("ordo-update")));
        assert_eq!(put.header("ordo-class") == "total", space == "total");

        let got = lab.get("a", path).after(&put).send().await.expect(200);
        assert_eq!(got.body, [0, 255, 10]);
        assert_eq!(got.header("content-type"), "image/png");
        assert_eq!(got.header("etag"), etag);

        let head = lab.request(Method::HEAD, "a", path).send().await;
        assert_eq!(head.header("content-length"), "3");
        assert_eq!(head.header("etag"), etag);

        let cached = lab.get("a", path).header("if-none-match", etag);
        let cached = cached.send().await.expect(304);
        let stale = lab.get("a", path).header("if-none-match", "\"1-1\"");
        stale.after(&cached).send().await.expect(200);

        let deleted = lab.delete("a", path).send().await.expect(204);
        lab.get("a", path).after(&deleted).send().await.expect(404);
    }
    for length in [0, 1 << 20] {
        let (path, value) = ("/v1/kv/causal/sized", vec![7; length]);
        let put = lab.put("a", path).body(value.clone());
        put.send().await.expect(204);
        let got = lab.get("a", path).send().await.expect(200);
        assert!(got.body == value);
        assert_eq!(got.header("content-length"), length.to_string());
        assert_eq!(got.header("content-type"), "application/octet-stream");
        lab.delete("a", path).send().await.expect(204);
    }
}

pub async fn keys_are_decoded_once(lab: &Lab) {
    let address = lab.node("a").address();
    let longest = "k".repeat(1024);
    let mut keys = [
        ("a/b", "a/b"),
        ("a%2Fc", "a/c"),
        ("a%252Fb", "a%2Fb"),
        ("a/../b", "a/../b"),
        ("..", ".."),
        ("/", "/"),
        ("a//b/", "a//b/"),
        ("a+b%20c%3F%23", "a+b c?#"),
        ("%00%0A", "\0\n"),
        ("%C3%A9", "é"),
        ("ü", "ü"),
        (&longest, &longest),
    ];
    for (sent, _) in keys {
        let put = verbatim(address, &format!("PUT /v1/kv/fifo/{sent}"), sent).await;
        put.expect(204);
        let got = verbatim(address, &format!("GET /v1/kv/fifo/{sent}"), "").await;
        assert_eq!(got.expect(200).text(), sent);
        let add = format!("POST /v1/counters/fifo/{sent}");
        verbatim(address, &add, r#"{"add": 1}"#).await.expect(200);
        let counter = verbatim(address, &format!("GET /v1/counters/fifo/{sent}"), "").await;
        assert_eq!(counter.json(), json!({"value": 1}), "{sent}");
    }
    keys.sort_by_key(|(_, key)| *key);
    let listed = lab.json("a", "/v1/kv/fifo?prefix=&after=&limit=").await;
    assert_eq!(listed["keys"], json!(keys.map(|(_, key)| key)));
}

pub async fn are_listed_in_pages(lab: &Lab) {
    for (key, value) in [("p%201", "1"), ("p%202", "2"), ("q", "")] {
        let put = lab.put("a", &format!("/v1/kv/total/{key}")).body(value);
        put.send().await.expect(204);
    }
    let binary = lab.put("a", "/v1/kv/total/p%203").body([255]).send().await;

    let first = lab.json("a", "/v1/kv/total?prefix=p+&limit=2").await;
    assert_eq!(first["keys"], json!(["p 1", "p 2"]));
    assert_eq!(first["more"], true);
    assert!(first.get("entries").is_none());

    let path = "/v1/kv/total?prefix=p&after=p%202&values=true";
    let second = lab.json("a", path).await;
    let etag = binary.header("ordo-update");
    let entry = json!({"key": "p 3", "value_base64": "/w==", "etag": etag});
    assert_eq!(second["entries"], json!([entry]));
    assert_eq!(second["more"], false);
}

pub async fn take_conditions_in_total_order_only(lab: &Lab) {
    let path = "/v1/kv/total/guarded";
    let put_if = |name, tags: &str| lab.put("a", path).header(name, tags).body("v").send();
    put_if("if-match", "*").await.expect(412);
    let first = put_if("if-none-match", "*").await.expect(204);
    let refused = put_if("if-none-match", "*").await;
    let refused = refused.expect_problem(412, "condition_failed");
    assert!(!refused.header("ordo-session").is_empty());

    let old = first.header("etag");
    put_if("if-match", &format!("W/{old}")).await.expect(412);
    let second = put_if("if-match", &format!("\"x\", {old}")).await;
    let second = second.expect(204);
    put_if("if-match", old).await.expect(412);

    let delete_if = |etag| lab.delete("a", path).header("if-match", etag).send();
    delete_if(old).await.expect(412);
    delete_if(second.header("etag")).await.expect(204);

    let weak = lab.put("a", "/v1/kv/causal/guarded");
    let weak = weak.header("if-none-match", "*").send().await;
    let weak = weak.expect_problem(400, "needs_stronger_ordering");
    assert!(weak.detail().contains("total"));
}

pub async fn make_a_lock_that_frees_itself(lab: &Lab) {
    let take = |ttl| {
        let put = lab.put("a", &format!("/v1/kv/total/lock?ttl={ttl}"));
        put.header("if-none-match", "*").send()
    };
    take("50ms").await.expect(204);
    eventually("the lock is free", async || take("1h").await.status == 204).await;
    take("1h").await.expect(412);
    let held = lab.get("a", "/v1/kv/total/lock").send().await;
    assert_eq!(held.header("ordo-ttl-ms"), "3600000");
}

pub async fn say_whether_a_failed_write_may_happen(lab: &Lab) {
    lab.isolate("a").await;
    let put = lab.put("a", "/v1/kv/causal/unsure?acks=all&timeout=100ms");
    let put = put.body("1").send().await;
    assert!([503, 504].contains(&put.status), "{}", put.text());
    let here = lab.get("a", "/v1/kv/causal/unsure").send().await;
    assert_eq!(here.status == 200, put.status == 504);

    let alone = lab.put("a", "/v1/kv/causal/alone").body("1").send().await;
    let moved = lab.get("b", "/v1/kv/causal/alone?timeout=100ms");
    let moved = moved.after(&alone).send().await;
    let moved = moved.expect_problem(503, "behind");
    assert_eq!(moved.header("retry-after"), "1");

    lab.heal().await;
    let later = lab.get("b", "/v1/kv/causal/alone?timeout=60s");
    later.after(&moved).send().await.expect(200);
}
