//! Who may use a node: bearer tokens, other sites' pages, and stored pages.

mod common;
mod wire;

use common::{Lab, cluster};
use serde_json::json;
use wire::{answer, begin, verbatim};

const TOKEN: &str = "correct-horse-battery-staple";

#[tokio::test]
async fn only_the_token_opens_a_node_that_has_one() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("token");
    std::fs::write(&file, format!("{TOKEN}\n")).unwrap();
    let flags = ["--token-file", file.to_str().unwrap()];
    let lab = Lab::start(cluster().nodes(1).flags(flags).bearer(TOKEN)).await;
    let address = lab.node("a").address();

    let document = lab.json("a", "/openapi.json").await;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            let path = path.replace("{space}", "total").replace(['{', '}'], "");
            let line = format!("{} {path}", method.to_uppercase());
            let is_open = ["/healthz", "/readyz"].contains(&path.as_str());
            let status = verbatim(address, &line, "").await.status;
            assert_eq!(status, if is_open { 200 } else { 401 }, "{line}");
        }
    }

    let send = async |line: &str, headers: &str| {
        let head = format!("{line} HTTP/1.1\r\nConnection: close\r\n{headers}\r\n\r\n");
        answer(begin(address, head).await).await
    };
    let put = "PUT /v1/kv/total/x";
    for (line, headers) in [
        (put, "Authorization: Bearer".to_owned()),
        (put, format!("Authorization: Bearer {}", &TOKEN[..20])),
        (put, format!("Authorization: Bearer {TOKEN}s")),
        (put, format!("Authorization: Basic {TOKEN}")),
        ("GET /healthz", "Ordo-Node: a".to_owned()),
    ] {
        let refused = send(line, &headers).await;
        let refused = refused.expect_problem(401, "unauthorized");
        assert_eq!(refused.header("www-authenticate"), "Bearer");
        assert!(!refused.text().contains(&TOKEN[..20]));
    }
    lab.get("a", "/v1/kv/total/x").send().await.expect(404);

    let headers = format!("Host: ordo.example\r\nAuthorization: bearer {TOKEN}");
    send(put, &headers).await.expect(204);
    assert!(!lab.node("a").log().contains(&TOKEN[..20]));
}

#[tokio::test]
async fn a_node_without_a_token_keeps_other_sites_out() {
    let lab = &Lab::start(cluster().nodes(2).without_faults()).await;
    other_sites_change_nothing(lab).await;
    its_own_page_and_plain_clients_work(lab).await;
    a_stored_page_is_inert(lab).await;
    faults_need_their_flag(lab).await;
}

async fn other_sites_change_nothing(lab: &Lab) {
    let counter = "/v1/counters/none/x";
    for headers in [
        &[("origin", "http://other.example")][..],
        &[("origin", "null")],
        &[("origin", "http://127.0.0.1:1")],
        &[("sec-fetch-site", "cross-site")],
        &[
            ("sec-fetch-site", "same-site"),
            ("sec-fetch-dest", "document"),
        ],
        &[
            ("host", "other.example"),
            ("origin", "http://other.example"),
        ],
        &[("host", "127.0.0.1.other.example:80")],
        &[("host", "localhost.other.example")],
    ] {
        for mut call in [lab.post("a", counter), lab.put("a", "/v1/faults")] {
            for (name, value) in headers {
                call = call.header(name, value);
            }
            let refused = call.json(json!({"add": 1})).send().await;
            refused.expect_problem(403, "cross_site");
        }
    }
    let rebound = lab.get("a", counter).header("host", "other.example");
    rebound.send().await.expect_problem(403, "cross_site");
    assert_eq!(lab.json("a", counter).await, json!({"value": 0}));
}

async fn its_own_page_and_plain_clients_work(lab: &Lab) {
    for (name, value) in [
        ("origin", lab.node("a").url()),
        ("sec-fetch-site", "same-origin"),
        ("host", "localhost:7001"),
        ("host", "node-a:7001"),
        ("host", "10.1.2.3"),
        ("host", "[::1]:7001"),
        ("host", "ordo.default.svc.cluster.local:7001"),
    ] {
        let put = lab.put("a", "/v1/kv/none/x").header(name, value);
        put.send().await.expect(204);
    }
}

async fn a_stored_page_is_inert(lab: &Lab) {
    let path = "/v1/kv/none/page";
    let put = lab.put("a", path).header("content-type", "text/html");
    put.body("<script>1</script>").send().await.expect(204);
    let fetch = |site, destination| {
        let call = lab.get("a", path).header("sec-fetch-site", site);
        call.header("sec-fetch-dest", destination).send()
    };
    let page = fetch("cross-site", "document").await.expect(200);
    let policy = page.header("content-security-policy");
    assert_eq!(policy, "sandbox; default-src 'none'");
    assert_eq!(page.header("x-content-type-options"), "nosniff");
    fetch("cross-site", "script").await.expect(403);
    fetch("same-origin", "script").await.expect(403);
    fetch("same-origin", "serviceworker").await.expect(403);
}

async fn faults_need_their_flag(lab: &Lab) {
    for call in [
        lab.put("a", "/v1/faults").json(json!({})),
        lab.delete("a", "/v1/faults"),
        lab.put("a", "/v1/kv/none/y").header("ordo-node", "b"),
    ] {
        let refused = call.send().await.expect_problem(403, "faults_disabled");
        assert!(refused.detail().contains("--allow-faults"));
    }
    let look = lab.get("a", "/v1/kv/none/y").header("ordo-node", "b");
    look.send().await.expect_problem(404, "not_found");
}
