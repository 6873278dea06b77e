//! Who gets to be a peer: the secret, the cluster and TLS, with real processes.

mod common;

use std::fs;

use common::{Lab, cluster, eventually};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const AUTHORITY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tls/authority.pem");
const CERTIFICATE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tls/node.pem");
const KEY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tls/node.key");

/// Waits until the status and the log of `node` both give this reason for not working with `peer`.
async fn await_complaint(lab: &Lab, node: &str, peer: &str, words: &str) {
    eventually(&format!("{node} says {words:?} of {peer}"), async || {
        let peer = &lab.status(node).await["peers"][peer];
        peer["error"].to_string().contains(words) && lab.node(node).log().contains(words)
    })
    .await;
}

async fn expect_replication(lab: &Lab, from: &str, to: &str) {
    let put = lab.put(from, "/v1/kv/causal/shared").body("1");
    put.send().await.expect(204);
    lab.await_value(to, "/v1/kv/causal/shared", "1").await;
}

#[tokio::test]
async fn the_token_is_the_peer_secret_and_a_wrong_one_is_logged_once() {
    let files = tempfile::tempdir().unwrap();
    let token = files.path().join("token");
    fs::write(&token, "right-sesame\n").unwrap();
    let flags = ["--token-file", token.to_str().unwrap()];
    let flags = flags.into_iter().chain(["--log", "ordo_server=trace"]);
    let lab = Lab::start(cluster().nodes(2).flags(flags).bearer("right-sesame")).await;

    fs::write(&token, "wrong-sesame\n").unwrap();
    lab.restart("b").await.unwrap();
    await_complaint(&lab, "a", "b", "different peer secrets").await;
    let put = lab.put("a", "/v1/kv/causal/private?acks=all&timeout=1500ms");
    assert!(!put.send().await.is_success());
    let log = lab.node("a").log();
    assert_eq!(log.matches("cannot work with b").count(), 1, "{log}");

    fs::write(&token, "right-sesame").unwrap();
    lab.restart("b").await.unwrap();
    expect_replication(&lab, "b", "a").await;
    for node in lab.nodes() {
        assert!(!node.log().contains("sesame"));
    }
}

#[tokio::test]
async fn a_peer_secret_of_its_own_lets_tokens_differ() {
    let files = tempfile::tempdir().unwrap();
    let [token, secret] = ["token", "secret"].map(|name| files.path().join(name));
    fs::write(&secret, "shared").unwrap();
    let builder = (cluster().nodes(2).bearer("second"))
        .flags(["--token-file", token.to_str().unwrap()])
        .flags(["--peer-secret-file", secret.to_str().unwrap()]);
    let lab = Lab(builder.prepare().unwrap());
    for (node, its_token) in [("a", "first"), ("b", "second")] {
        fs::write(&token, its_token).unwrap();
        lab.restart(node).await.unwrap();
    }
    lab.leader("b").await;
    lab.put("b", "/v1/kv/total/x").send().await.expect(204);
    lab.get("a", "/v1/kv/total/x").send().await.expect(401);
}

#[tokio::test]
async fn a_node_of_another_cluster_is_turned_away() {
    let two = || Lab::start(cluster().nodes(2));
    let (ours, theirs) = tokio::join!(two(), two());
    let put = theirs.put("b", "/v1/kv/causal/foreign");
    put.send().await.expect(204);
    theirs.node("b").kill();
    ours.node("b").wipe().unwrap();
    fs::rename(theirs.node("b").data(), ours.node("b").data()).unwrap();
    ours.restart("b").await.unwrap();

    await_complaint(&ours, "a", "b", "different clusters").await;
    await_complaint(&ours, "b", "a", "different clusters").await;
    let foreign = |node| ours.get(node, "/v1/kv/causal/foreign").send();
    foreign("a").await.expect(404);
    foreign("b").await.expect(200);
}

#[tokio::test]
async fn tls_covers_both_ports_and_checks_certificates() {
    let files = tempfile::tempdir().unwrap();
    let trusted = files.path().join("trusted.pem");
    fs::copy(AUTHORITY, &trusted).unwrap();
    let builder = (cluster().nodes(2).https(fs::read(AUTHORITY).unwrap()))
        .flags(["--tls-cert", CERTIFICATE, "--tls-key", KEY])
        .flags(["--tls-ca", trusted.to_str().unwrap()]);
    let lab = Lab::start(builder).await;
    expect_replication(&lab, "a", "b").await;

    let plain = format!("http://{}/healthz", lab.node("a").address());
    let answer = lab.http().get(plain).send().await;
    assert!(!answer.is_ok_and(|answer| answer.status().is_success()));
    let mut plain = TcpStream::connect(lab.node("a").peer_address()).await;
    let plain = plain.as_mut().unwrap();
    plain.write_all(b"ORDOPEER\x01\0\0\0").await.unwrap();
    let mut answer = Vec::new();
    let _ = plain.read_to_end(&mut answer).await;
    assert!(!answer.starts_with(b"ORDOPEER"));

    // A certificate that signed nothing vouches for nobody.
    fs::copy(CERTIFICATE, &trusted).unwrap();
    lab.restart("b").await.unwrap();
    await_complaint(&lab, "b", "a", "UnknownIssuer").await;
}

#[tokio::test]
async fn nonsense_on_the_peer_port_is_dropped_and_harms_nothing() {
    let lab = Lab::start(cluster().nodes(2)).await;
    for nonsense in [
        &b"GET / HTTP/1.1\r\n\r\n"[..],
        b"ORDOPEER\x63\0\0\0",
        b"ORDOPEER\x01\0\0\0\xff\xff",
        b"ORDOPEER\x01\0\0\0\x03\0\x00\xff\xff",
    ] {
        let mut stream = TcpStream::connect(lab.node("a").peer_address()).await;
        let stream = stream.as_mut().unwrap();
        stream.write_all(nonsense).await.unwrap();
        let _ = stream.read_to_end(&mut Vec::new()).await;
    }
    expect_replication(&lab, "b", "a").await;
    let log = lab.node("a").log();
    assert!(log.contains("wire version 99"), "{log}");
    assert_eq!(log.matches("does not speak").count(), 1, "{log}");
}
