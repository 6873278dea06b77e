//! Overload and slow clients. The node may open few files, which lowers its limits to a testable size.

use std::os::unix::fs::PermissionsExt;

use ordo_lab::cluster::Cluster;
use tokio::io::AsyncReadExt;

use crate::common::{Lab, ORDO, eventually};
use crate::wire::{Watch, answer, begin, rest};

const CONNECTIONS: usize = 40;
const REQUESTS: usize = 30;
const WATCHERS: usize = 20;

#[tokio::test]
async fn overload_is_refused_at_once_and_silent_connections_are_closed() {
    let directory = tempfile::tempdir().unwrap();
    let script = directory.path().join("ordo");
    // Another process writes it: a child forked by a parallel test could inherit a descriptor
    // that this one had open for writing, and the script could then not be run.
    let text = format!("#!/bin/sh\nulimit -n 200\nexec '{ORDO}' \"$@\"\n");
    let mut write = std::process::Command::new("sh");
    write.args(["-c", r#"printf %s "$0" > "$1""#, &text]);
    assert!(write.arg(&script).status().unwrap().success());
    std::fs::set_permissions(&script, PermissionsExt::from_mode(0o755)).unwrap();
    let lab = &Lab::start(Cluster::builder(script).nodes(1)).await;

    watchers(lab).await;
    requests(lab).await;
    connections(lab).await;
}

async fn gauge_reaches(lab: &Lab, name: &str, value: usize) {
    let line = format!("\nordo_{name} {value}\n");
    let reached = async || lab.get("a", "/metrics").send().await.text().contains(&line);
    eventually(&line, reached).await;
}

async fn watchers(lab: &Lab) {
    let watch = || lab.get("a", "/v1/watch/none");
    let mut open = Vec::new();
    for _ in 0..WATCHERS {
        open.push(Watch::open(watch()).await);
    }
    let refused = watch().send().await.expect_problem(503, "overloaded");
    assert!(refused.detail().contains("20 watchers"));
    lab.put("a", "/v1/kv/none/x").send().await.expect(204);
    drop(open);
    gauge_reaches(lab, "watchers", 0).await;
}

async fn requests(lab: &Lab) {
    let unfinished = "PUT /v1/kv/none/x HTTP/1.1\r\nContent-Length: 9\r\n\r\n";
    let mut open = Vec::new();
    for _ in 0..REQUESTS {
        open.push(begin(lab.node("a").address(), unfinished).await);
    }
    gauge_reaches(lab, "requests_in_flight", REQUESTS).await;
    let refused = lab.get("a", "/v1/kv/none/x").send().await;
    let refused = refused.expect_problem(503, "overloaded");
    assert_eq!(refused.header("retry-after"), "1");
    lab.get("a", "/healthz").send().await.expect(200);
    drop(open);
    gauge_reaches(lab, "connections", 1).await;
}

async fn connections(lab: &Lab) {
    let address = lab.node("a").address();
    let request = "GET /healthz HTTP/1.1\r\n\r\n";
    let mut open = vec![
        begin(address, "").await,
        begin(address, "GET /healthz HTTP/1.1\r\nSlow: ").await,
    ];
    // The node may not yet have seen the last scrape's connection close.
    let refused = loop {
        let mut stream = begin(address, request).await;
        let mut start = [0; 12];
        while stream.peek(&mut start).await.unwrap() < start.len() {}
        if start.ends_with(b"503") {
            break answer(stream).await;
        }
        stream.read_exact(&mut start).await.unwrap();
        open.push(stream);
        assert!(open.len() <= CONNECTIONS);
    };
    let refused = refused.expect_problem(503, "overloaded");
    assert!(refused.detail().contains("40 connections"));

    for slow in open.drain(..2) {
        assert_eq!(rest(slow).await, "");
    }
    let served = async || lab.get("a", "/v1/kv/none/x").send().await.status == 200;
    eventually("there is room again", served).await;
}
