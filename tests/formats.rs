//! Data that a release stored opens, whole, in every later one.
//!
//! `tests/formats/` has the data directories of a three-node cluster for each format version, once
//! stopped cleanly and once killed. Never change or remove one. When the format changes, raise
//! `VERSION` and add a pair with `cargo test --test formats -- --ignored`.

mod common;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{Lab, cluster};
use serde_json::json;

const VERSION: u32 = 1;
/// Besides the spaces of `protocols.toml`.
const DEFAULTS: [&str; 5] = ["none", "fifo", "causal", "significant", "total"];

fn archive(version: u32, ending: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/v{version}-{ending}.tar.gz"))
}

fn tar(directory: &Path, mode: &str, archive: &Path, rest: &[&str]) {
    let mut tar = Command::new("tar");
    let status = tar
        .current_dir(directory)
        .arg(mode)
        .arg(archive)
        .args(rest)
        .status();
    assert!(status.unwrap().success());
}

async fn start(root: &Path) -> Lab {
    Lab::start(cluster().root(root).config_file(root.join("spaces.toml"))).await
}

/// Each space, and whether it takes writes while a node is down.
async fn spaces(lab: &Lab) -> Vec<(String, bool)> {
    let status = lab.status("a").await;
    let spaces = status["spaces"].as_object().unwrap().iter();
    spaces
        .map(|(name, space)| {
            (
                name.clone(),
                space["ordering"] != "total" && name != "raised",
            )
        })
        .collect()
}

async fn keyed_add(lab: &Lab, space: &str) -> common::Answer {
    let add = lab
        .post("a", &format!("/v1/counters/{space}/n"))
        .header("idempotency-key", "once");
    add.json(json!({"add": 5})).send().await.expect(200)
}

/// Writes one of everything. The keys have `round` in them.
async fn write(lab: &Lab, round: u32) {
    for (space, _) in spaces(lab).await {
        keyed_add(lab, &space).await;
        for key in ["#kept", "ab/#placed", "#deleted", "#lease?ttl=1000h"] {
            let path = format!("/v1/kv/{space}/{}", key.replace('#', &round.to_string()));
            lab.put("a", &path)
                .header("content-type", "text/x-kept")
                .body("value")
                .send()
                .await
                .expect(204);
        }
        lab.delete("a", &format!("/v1/kv/{space}/{round}deleted"))
            .send()
            .await
            .expect(204);
        for (kind, body) in [
            ("sets", json!({"insert": ["x", "y"]})),
            ("sets", json!({"remove": ["x"]})),
            ("accounts", json!({"deposit": 9})),
        ] {
            lab.post("b", &format!("/v1/{kind}/{space}/{round}"))
                .json(body)
                .send()
                .await
                .expect(200);
        }
    }
    for space in ["significant", "total"] {
        let transfer = json!({"transfer": 4, "to": "savings"});
        lab.post("b", &format!("/v1/accounts/{space}/{round}"))
            .json(transfer)
            .send()
            .await
            .expect(200);
    }
}

async fn record(ending: &str) {
    let root = tempfile::tempdir().unwrap();
    let defaults = DEFAULTS.map(|name| format!("[spaces.{name}]\nordering = '{name}'\n"));
    fs::write(
        root.path().join("spaces.toml"),
        defaults.concat() + include_str!("protocols.toml"),
    )
    .unwrap();
    // One round ends up in snapshots. If the nodes are killed, the other is in their logs.
    let lab = start(root.path()).await;
    write(&lab, 1).await;
    lab.stop().await.unwrap();
    drop(lab);
    let lab = start(root.path()).await;
    write(&lab, 2).await;
    // These are still owed to c.
    lab.node("c").kill();
    for (space, _) in spaces(&lab).await.into_iter().filter(|space| space.1) {
        let answer = lab
            .put("a", &format!("/v1/kv/{space}/owed"))
            .body("value")
            .send()
            .await
            .expect(204);
        fs::write(
            root.path().join(format!("{space}.token")),
            answer.header("ordo-session"),
        )
        .unwrap();
    }
    match ending {
        "stopped" => lab.stop().await.unwrap(),
        _ => lab.nodes().iter().for_each(|node| node.kill()),
    }
    lab.nodes()
        .iter()
        .for_each(|node| fs::remove_file(node.log_path()).unwrap());
    let archive = archive(VERSION, ending);
    assert!(
        !archive.exists(),
        "{archive:?} guards a format, and must not be replaced"
    );
    tar(root.path(), "-czf", &archive, &["--numeric-owner", "."]);
}

async fn open(version: u32, ending: &str) {
    let root = tempfile::tempdir().unwrap();
    tar(root.path(), "-xzf", &archive(version, ending), &[]);
    let lab = start(root.path()).await;
    let spaces = spaces(&lab).await;
    assert_eq!(spaces.len(), 17);
    for (space, is_weak) in spaces {
        let at = |kind: &str, key: &str| format!("/v1/{kind}/{space}/{key}");
        for round in ["1", "2"] {
            let moved = if ["significant", "total"].contains(&&*space) {
                4
            } else {
                0
            };
            lab.await_json("c", &at("accounts", round), json!({"balance": 9 - moved}))
                .await;
            lab.await_json("c", &at("sets", round), json!({"members": ["y"]}))
                .await;
            for key in [
                format!("{round}kept"),
                format!("ab/{round}placed"),
                format!("{round}lease"),
            ] {
                lab.await_value("c", &at("kv", &key), "value").await;
            }
            let lease = lab
                .get("a", &at("kv", &format!("{round}lease")))
                .send()
                .await
                .expect(200);
            assert_eq!(
                [lease.header("content-type"), lease.header("ordo-ttl-ms")],
                ["text/x-kept", "3600000000"]
            );
            lab.get("a", &at("kv", &format!("{round}deleted")))
                .send()
                .await
                .expect(404);
        }
        if is_weak {
            let token = fs::read_to_string(root.path().join(format!("{space}.token"))).unwrap();
            let owed = lab
                .get("c", &at("kv", "owed?timeout=60s"))
                .header("ordo-session", &token);
            assert_eq!(owed.send().await.expect(200).text(), "value");
        }
        // The record of a weakly ordered add goes with time, and the files are old by now.
        if !is_weak && space != "raised" {
            let retry = keyed_add(&lab, &space).await;
            assert_eq!(retry.json()["repeated"], true, "{space}");
        }
        assert_eq!(
            lab.json("a", &at("counters", "n")).await,
            json!({"value": 5})
        );
        lab.put("b", &at("kv", "new?acks=all&timeout=60s"))
            .send()
            .await
            .expect(204);
    }
}

#[tokio::test]
async fn every_format_opens_after_a_clean_stop() {
    for version in 1..=VERSION {
        open(version, "stopped").await;
    }
}

#[tokio::test]
async fn every_format_opens_after_a_kill() {
    for version in 1..=VERSION {
        open(version, "killed").await;
    }
}

#[tokio::test]
#[ignore = "it adds files to the repository"]
async fn record_the_current_format() {
    record("stopped").await;
    record("killed").await;
}
