//! Counters, sets, accounts, transactions and retries.

use serde_json::{Value, json};

use crate::common::{Answer, Lab};

/// Posts as `curl -d` does, with no JSON content type.
async fn post(lab: &Lab, path: &str, body: Value) -> Answer {
    let call = lab.post("a", path).body(body.to_string());
    let form = "application/x-www-form-urlencoded";
    call.header("content-type", form).send().await
}

pub async fn counters_sets_and_accounts_are_separate(lab: &Lab) {
    let counter = "/v1/counters/significant/x";
    let set = "/v1/sets/significant/x";
    let account = "/v1/accounts/significant/x";
    assert_eq!(lab.json("a", counter).await, json!({"value": 0}));
    assert_eq!(lab.json("a", set).await, json!({"members": []}));
    assert_eq!(lab.json("a", account).await, json!({"balance": 0}));

    for (path, body, class) in [
        (counter, json!({"add": -2}), "compatible"),
        (set, json!({"insert": ["c", "b", "a", "a"]}), "causal"),
        (set, json!({"remove": ["b", "z"]}), "causal"),
        (account, json!({"deposit": 10}), "compatible"),
        (account, json!({"withdraw": 3}), "total"),
        (account, json!({"transfer": 2, "to": "y"}), "total"),
    ] {
        let answer = post(lab, path, body.clone()).await.expect(200);
        assert_eq!(answer.header("ordo-class"), class, "{body}");
        let update = answer.header("ordo-update");
        let written = json!({"update": update, "class": class, "repeated": false});
        assert_eq!(answer.json(), written);
    }
    let overdrawn = post(lab, account, json!({"withdraw": 6})).await;
    overdrawn.expect_problem(409, "insufficient_funds");
    let overflow = post(lab, counter, json!({"add": i64::MIN})).await;
    overflow.expect_problem(422, "overflow");
    let weak = post(lab, "/v1/accounts/causal/x", json!({"withdraw": 0})).await;
    weak.expect_problem(400, "needs_stronger_ordering");

    assert_eq!(lab.json("a", counter).await, json!({"value": -2}));
    assert_eq!(lab.json("a", set).await, json!({"members": ["a", "c"]}));
    assert_eq!(lab.json("a", account).await, json!({"balance": 5}));
    let payee = lab.json("a", "/v1/accounts/significant/y").await;
    assert_eq!(payee, json!({"balance": 2}));
    let register = lab.get("a", "/v1/kv/significant/x").send().await;
    register.expect(404);
}

pub async fn transactions_take_one_branch(lab: &Lab) {
    let create = json!({
        "compare": [{"key": "t/1", "exists": false}],
        "then": [
            {"op": "put", "key": "t/1", "value": "one", "content_type": "text/plain"},
            {"op": "put", "key": "t/2", "value_base64": "/w=="},
            {"op": "get", "key": "t/2"},
        ],
        "else": [{"op": "get", "key": "t/3"}, {"op": "get", "key": "t/1"}],
    });
    let made = post(lab, "/v1/txn/total", create.clone()).await.json();
    let etag = &made["update"];
    assert_eq!(made["succeeded"], true, "{made}");
    let two = json!({"key": "t/2", "value_base64": "/w==", "etag": etag});
    assert_eq!(made["reads"], json!([two]));

    let again = post(lab, "/v1/txn/total", create.clone()).await.json();
    assert_eq!(again["succeeded"], false);
    let one = json!({"key": "t/1", "value": "one", "content_type": "text/plain", "etag": etag});
    assert_eq!(again["reads"], json!([null, one]));

    for (value, succeeded, status) in [("AA==", false, 200), ("/w==", true, 404)] {
        let delete = json!({
            "compare": [{"key": "t/1", "etag": etag}, {"key": "t/2", "value_base64": value}],
            "then": [{"op": "delete", "key": "t/1"}],
        });
        let result = post(lab, "/v1/txn/total", delete).await.json();
        assert_eq!(result["succeeded"], succeeded);
        lab.get("a", "/v1/kv/total/t/1").send().await.expect(status);
    }

    let weak = post(lab, "/v1/txn/causal", create).await;
    weak.expect_problem(400, "needs_stronger_ordering");
    let put = |key| json!({"op": "put", "key": key, "value": ""});
    let batch = json!({"then": [put("t/1"), put("t/2")]});
    post(lab, "/v1/txn/causal", batch).await.expect(200);
    let listed = lab.json("a", "/v1/kv/causal?prefix=t/").await;
    assert_eq!(listed["keys"], json!(["t/1", "t/2"]));
}

pub async fn a_repeated_write_counts_once(lab: &Lab) {
    for path in ["/v1/counters/causal/once", "/v1/counters/total/once"] {
        let add = |amount: i64| {
            let call = lab.post("a", path).header("idempotency-key", "only-once");
            call.json(json!({"add": amount})).send()
        };
        let first = add(5).await.expect(200);
        let second = add(5).await.expect(200);
        assert_eq!(second.header("ordo-repeated"), "true");
        assert_eq!(second.header("ordo-update"), first.header("ordo-update"));
        add(6).await.expect_problem(422, "idempotency_mismatch");
        assert_eq!(lab.json("a", path).await, json!({"value": 5}));
    }
}

pub async fn a_transaction_that_would_read_too_much_changes_nothing(lab: &Lab) {
    let value = "x".repeat(100_000);
    lab.put("a", "/v1/kv/total/large")
        .body(&*value)
        .send()
        .await
        .expect(204);
    for key in ["large", "new"] {
        let mut steps = vec![json!({"op": "put", "key": "new", "value": value})];
        steps.extend(vec![json!({"op": "get", "key": key}); 100]);
        let txn = lab.post("a", "/v1/txn/total").json(json!({"then": steps}));
        assert!(txn.send().await.expect(413).text().contains("fewer keys"));
    }
    lab.get("a", "/v1/kv/total/new").send().await.expect(404);
}
