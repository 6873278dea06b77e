//! Every kind of malformed request gets a problem that names its cause.

use serde_json::json;

use crate::common::Lab;
use crate::wire::{answer, begin, verbatim};

/// A request line, the status and code that it gets, and a word of the detail.
#[rustfmt::skip]
const LINES: &[(&str, u16, &str, &str)] = &[
    ("GET /v2/kv", 404, "unknown_route", "/openapi.json"),
    ("POST /v1/kv/total/x", 405, "method_not_allowed", "POST"),
    ("PUT /v1/kv/total", 405, "method_not_allowed", "PUT"),
    ("PUT /v1/kv/totl/x", 404, "unknown_space", "significant, total"),
    ("GET /v1/digest/%FF", 404, "unknown_space", "causal"),
    ("GET /v1/watch/nowhere", 404, "unknown_space", "nowhere"),
    ("PUT /v1/kv/total/", 400, "invalid_key", "0 bytes"),
    ("GET /v1/sets/total/", 400, "invalid_key", "0 bytes"),
    ("PUT /v1/kv/total/%FF", 400, "invalid_key", "UTF-8"),
    ("GET /v1/counters/total/%FF", 400, "invalid_key", "UTF-8"),
    ("PUT /v1/kv/total/100%", 400, "invalid_key", "%25"),
    ("PUT /v1/kv/total/x?ack=all", 400, "invalid_parameter", "acks"),
    ("PUT /v1/kv/total/x?acks=0", 400, "invalid_parameter", "majority"),
    ("PUT /v1/kv/total/x?acks=2", 400, "invalid_parameter", "acks"),
    ("PUT /v1/kv/total/x?acks=1&acks=1", 400, "invalid_parameter", "once"),
    ("PUT /v1/kv/total/x?timeout=5", 400, "invalid_parameter", "500ms"),
    ("PUT /v1/kv/total/x?timeout=-1s", 400, "invalid_parameter", "timeout"),
    ("PUT /v1/kv/total/x?ttl=0s", 400, "invalid_parameter", "ttl"),
    ("PUT /v1/kv/total/x?ttl=", 400, "invalid_parameter", "ttl"),
    ("DELETE /v1/kv/total/x?ttl=1s", 400, "invalid_parameter", "ttl"),
    ("GET /v1/kv/total/x?read=stale", 400, "invalid_parameter", "local"),
    ("GET /v1/kv/total?limit=10001", 400, "invalid_parameter", "10000"),
    ("GET /v1/kv/total?limit=0", 400, "invalid_parameter", "limit"),
    ("GET /v1/kv/total?prefix=%FF", 400, "invalid_parameter", "UTF-8"),
    ("GET /v1/status?verbose", 400, "invalid_parameter", "verbose"),
];

/// A route, a body that it refuses, and a word of the detail.
#[rustfmt::skip]
const BODIES: &[(&str, &str, &str)] = &[
    ("counters/total/x", "", "EOF"),
    ("counters/total/x", "{}", "missing field"),
    ("counters/total/x", "[1]", "arrays"),
    ("counters/total/x", r#"{"add": 1.5}"#, "1.5"),
    ("counters/total/x", r#"{"add": "1"}"#, "string"),
    ("counters/total/x", r#"{"add": 9223372036854775808}"#, "64-bit"),
    ("counters/total/x", r#"{"add": 1, "add": 1}"#, "duplicate"),
    ("counters/total/x", r#"{"add": 1, "ad": 1}"#, "`ad`"),
    ("counters/total/x", r#"{"add": 1} {"add": 1}"#, "trailing"),
    ("sets/total/x", r#"{"insert": ["a"], "remove": ["b"]}"#, "exactly one"),
    ("sets/total/x", r#"{"insert": "a"}"#, "sequence"),
    ("sets/total/x", r#"{"insert": []}"#, "members"),
    ("accounts/total/x", r#"{"deposit": -1}"#, "negative"),
    ("accounts/total/x", r#"{"withdraw": -1}"#, "negative"),
    ("accounts/total/x", r#"{"deposit": 1, "withdraw": 1}"#, "exactly one"),
    ("accounts/total/x", r#"{"deposit": 1, "to": "y"}"#, "`to`"),
    ("accounts/total/x", r#"{"transfer": 0}"#, "`to`"),
    ("txn/total", "{}", "empty"),
    ("txn/total", r#"{"then": [{"op": "put", "key": "x"}]}"#, "then[0]"),
    ("txn/total", r#"{"then": [["put", "x", "1", null, null, null]]}"#, "arrays"),
    ("txn/total", r#"{"else": [{"op": "put", "key": "x", "value_base64": "!"}]}"#, "base64"),
    ("txn/total", r#"{"then": [{"op": "put", "key": "x", "value": "", "content_type": "a\nb"}]}"#, "content_type"),
    ("txn/total", r#"{"compare": [{"key": "x"}]}"#, "compare[0]"),
];

pub async fn is_refused_and_changes_nothing(lab: &Lab) {
    let before = lab.json("a", "/v1/digest/total").await;
    lines_and_bodies(lab).await;
    sizes(lab).await;
    headers(lab).await;
    broken_http(lab).await;
    assert_eq!(lab.json("a", "/v1/digest/total").await, before);
}

async fn lines_and_bodies(lab: &Lab) {
    let address = lab.node("a").address();
    for &(line, status, code, word) in LINES {
        let answer = verbatim(address, line, "").await;
        assert!(answer.text().contains(word), "{line}: {}", answer.text());
        assert_eq!(answer.headers.contains_key("allow"), status == 405);
        answer.expect_problem(status, code);
    }
    for &(route, body, word) in BODIES {
        let answer = verbatim(address, &format!("POST /v1/{route}"), body).await;
        assert!(answer.text().contains(word), "{body}: {}", answer.text());
        answer.expect_problem(400, "invalid_body");
    }
}

async fn sizes(lab: &Lab) {
    let long_key = lab.put("a", &format!("/v1/kv/total/{}", "é".repeat(513)));
    long_key.send().await.expect_problem(400, "invalid_key");

    // A client that sends its whole body before it reads still learns why.
    let address = lab.node("a").address();
    for length in [(1 << 20) + 1, 12 << 20] {
        let put = verbatim(address, "PUT /v1/kv/total/x", &"v".repeat(length)).await;
        put.expect_problem(413, "too_large");
    }
    let head = "PUT /v1/kv/total/x HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
    let chunks = format!("10000\r\n{}\r\n", "v".repeat(0x10000)).repeat(17);
    let chunked = begin(address, format!("{head}{chunks}0\r\n\r\n")).await;
    answer(chunked).await.expect_problem(413, "too_large");

    let txn = |body: String| lab.post("a", "/v1/txn/total").body(body).send();
    let get = json!({"op": "get", "key": "x"});
    let put = json!({"op": "put", "key": "x", "value": "v".repeat((1 << 20) + 1)});
    for (body, status, code) in [
        (
            json!({"then": vec![get; 129]}).to_string(),
            400,
            "invalid_body",
        ),
        (json!({"then": [put]}).to_string(), 413, "too_large"),
        (
            json!({"x".repeat(9999): 1}).to_string(),
            400,
            "invalid_body",
        ),
        ("[".repeat(500_000), 400, "invalid_body"),
    ] {
        txn(body).await.expect_problem(status, code);
    }
}

async fn headers(lab: &Lab) {
    let put = || lab.put("a", "/v1/kv/total/x");
    let foreign = lab.get("a", "/v1/kv/causal/x").send().await;
    for token in [
        "nonsense",
        foreign.header("ordo-session"),
        &"A".repeat(2049),
    ] {
        let answer = put().header("ordo-session", token).send().await;
        let answer = answer.expect_problem(400, "invalid_session");
        assert!(!answer.headers.contains_key("ordo-session"));
    }
    let own = lab.get("a", "/v1/kv/total/x").send().await;
    for (name, value) in [
        ("if-match", ""),
        ("if-none-match", "*, \"0-1\""),
        ("idempotency-key", ""),
        ("idempotency-key", &"k".repeat(257)),
        ("content-type", &"t".repeat(257)),
        ("ordo-node", "nobody"),
    ] {
        let answer = put().header(name, value).after(&own).send().await;
        let answer = answer.expect_problem(400, "invalid_parameter");
        assert_eq!(answer.header("ordo-session"), own.header("ordo-session"));
    }
    let add = lab
        .post("a", "/v1/counters/total/x")
        .header("if-match", "*");
    let add = add.json(json!({"add": 1})).send().await;
    add.expect_problem(400, "invalid_parameter");
}

async fn broken_http(lab: &Lab) {
    use tokio::io::AsyncWriteExt;
    let address = lab.node("a").address();
    answer(begin(address, "\0\0\0\r\n\r\n").await)
        .await
        .expect(400);

    let huge = format!(
        "GET /healthz HTTP/1.1\r\nX: {}\r\n\r\n",
        "x".repeat(200_000)
    );
    answer(begin(address, huge).await).await.expect(431);

    let half = "PUT /v1/kv/total/x HTTP/1.1\r\nContent-Length: 9\r\n\r\nhalf";
    let mut cut_short = begin(address, half).await;
    cut_short.shutdown().await.unwrap();
    answer(cut_short).await.expect_problem(400, "invalid_body");
}
