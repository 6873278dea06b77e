//! `ordo backup` of one cluster, and `ordo restore` into another.

mod common;
mod terminal;

use common::{Lab, PATIENCE, cluster};
use ordo_client::Client;
use serde_json::{Value, json};
use terminal::Terminal;

const SPACES: [&str; 5] = ["none", "fifo", "causal", "significant", "total"];

fn client(lab: &Lab) -> Client {
    Client::new(lab.urls()).unwrap().with_timeout(PATIENCE)
}

/// A whole backup of these objects, which are all of the space `causal`.
fn backup_of(objects: &[String]) -> String {
    let header = json!({"header": {"format": 1, "spaces": {"causal": {}}}});
    let body = format!("{header}\n{}\n", objects.join("\n"));
    let end =
        json!({"counts": {"causal": objects.len()}, "crc32": crc32fast::hash(body.as_bytes())});
    format!("{body}{}\n", json!({ "end": end }))
}

fn counter(key: &str, value: i128) -> String {
    format!(r#"{{"counter":{{"space":"causal","key":"{key}","value":{value}}}}}"#)
}

#[tokio::test]
async fn a_restored_cluster_has_the_digests_of_the_original() {
    let (old, new) = tokio::join!(Lab::start(cluster().nodes(1)), Lab::start(cluster()));
    let (source, target) = (client(&old), client(&new));
    for space in SPACES {
        source
            .put(space, "..", [0, 255])
            .content_type("a/b")
            .await
            .unwrap();
        source.put(space, "empty", "").await.unwrap();
        source
            .put(space, "lease", "x")
            .ttl(PATIENCE * 100)
            .await
            .unwrap();
        source.put(space, "deleted", "x").await.unwrap();
        source.delete(space, "deleted").await.unwrap();
        source.add(space, ".", -7).await.unwrap();
        source.add(space, "zero", 1).await.unwrap();
        source.add(space, "zero", -1).await.unwrap();
        source.insert(space, "set", ["a", "b", "c"]).await.unwrap();
        source.remove(space, "set", ["b"]).await.unwrap();
        source.insert(space, "emptied", ["a"]).await.unwrap();
        source.remove(space, "emptied", ["a"]).await.unwrap();
        source.deposit(space, "alice", 10).await.unwrap();
    }
    source
        .transfer("significant", "alice", "bob", 4)
        .await
        .unwrap();
    for half in [0..6000, 6000..12_000] {
        source
            .insert("causal", "large", half.map(|n| n.to_string()))
            .await
            .unwrap();
    }
    let mut terminal = Terminal::new(&old.urls());
    let keys: String = (0..300)
        .map(|key| format!("{}\n", json!({"key": key.to_string(), "value": "v"})))
        .collect();
    terminal.pipe("import total", keys).ok();

    let saved = terminal.run("backup file --json").json();
    terminal.endpoints = new.urls().join(",");
    let restored = terminal.run("restore file --json --timeout 1m").json();
    assert_eq!(saved["spaces"], restored["spaces"]);

    for space in SPACES {
        for node in target.nodes() {
            assert_eq!(
                node.digest(space).await.unwrap(),
                source.digest(space).await.unwrap(),
                "{space}"
            );
        }
        let value = target.get(space, "..").await.unwrap().unwrap();
        assert_eq!(
            (&*value.bytes, value.content_type.as_deref()),
            (&[0, 255][..], Some("a/b"))
        );
        assert_eq!(
            target.get(space, "lease").await.unwrap().unwrap().ttl,
            Some(PATIENCE * 100)
        );
    }
    target.withdraw("significant", "bob", 4).await.unwrap();

    terminal
        .run("restore file")
        .fails(2, "not empty")
        .fails(2, "Nothing was written");
    assert_eq!(target.counter("causal", ".").await.unwrap(), -7);

    new.node("a").kill();
    new.node("b").kill();
    let rescued: Value = terminal.run("backup rescue --local --json").json();
    assert_eq!(rescued["spaces"]["total"], saved["spaces"]["total"]);
}

#[tokio::test]
async fn with_placement_a_backup_comes_from_several_nodes_or_not_at_all() {
    let config = "[spaces.causal]\nordering = 'causal'\nprotocol = 'matrix'\nplacement = {'a/' = ['a'], 'b/' = ['b']}";
    let placed = || Lab::start(cluster().nodes(2).config(config));
    let (old, new) = tokio::join!(placed(), placed());
    let mut terminal = Terminal::new(&old.urls());
    for key in ["a/1", "b/1", "everywhere"] {
        terminal.run(&format!("put causal {key} v --acks all")).ok();
        terminal
            .run(&format!("counter add causal {key} 2 --acks all"))
            .ok();
    }
    let saved = terminal.run("backup file --json").json();
    assert_eq!(
        (&saved["nodes"], &saved["spaces"]["causal"]["objects"]),
        (&json!(["a", "b"]), &json!(6))
    );

    old.node("b").kill();
    terminal.run("backup file").fails(4, "only on b");

    terminal.endpoints = new.urls().join(",");
    terminal.run("restore file --timeout 1m").ok();
    assert_eq!(terminal.run("ls causal").ok(), "a/1\nb/1\neverywhere\n");
    assert_eq!(terminal.run("counter get causal everywhere").ok(), "2\n");
}

#[tokio::test]
async fn a_file_that_cannot_be_restored_whole_writes_nothing() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let terminal = Terminal::new(&lab.urls());
    let good = backup_of(&[counter("a", 1), counter("b", 2)]);
    let without_end = &good[..good.rfind("{\"end").unwrap()];
    let huge = backup_of(&[counter("a", 1), counter("b", 1 << 64)]);
    for (file, cause) in [
        ("", "cut short"),
        (without_end, "cut short"),
        (&good[..good.len() - 5], "cut short"),
        (&good.replace("\"value\":2", "\"value\":3"), "checksum"),
        (&good.replace("\"value\":2", "\"value\":?"), "line 3"),
        (&good.replace("\"causal\":2", "\"causal\":3"), "counts"),
        (&good.replace("\"format\":1", "\"format\":2"), "format 2"),
        (&good.repeat(2), "follows its end"),
        ("{\"key\": \"a\", \"value\": \"1\"}\n", "ordo import"),
        (&huge, "--clamp"),
    ] {
        terminal.save("file", file);
        terminal
            .run("restore file")
            .fails(2, cause)
            .fails(2, "Nothing was written");
    }
    terminal.save("good", &good);
    terminal
        .run("restore good --space absent")
        .fails(2, "absent");
    assert_eq!(
        terminal.run("restore good --check --json").json()["spaces"]["causal"]["objects"],
        2
    );
    assert_eq!(client(&lab).digest("causal").await.unwrap().keys, 0);

    terminal.run("restore file --clamp").ok();
    assert_eq!(
        client(&lab).counter("causal", "b").await.unwrap(),
        i64::MAX.into()
    );
}

#[tokio::test]
async fn verification_notices_contents_that_differ_from_the_file() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let terminal = Terminal::new(&lab.urls());
    // The two adds make one counter of 2, which is neither line of the file.
    terminal.save("file", backup_of(&[counter("a", 1), counter("a", 1)]));
    terminal
        .run("restore file --timeout 4s")
        .fails(2, "differs from the backup");
}
