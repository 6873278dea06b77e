//! What real processes make of kills, torn writes, damaged files and a full disk.
//!
//! A killed process keeps its page cache. The loss of unsynced writes is tested on a simulated
//! disk, beside the log.

mod common;

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use common::{Lab, cluster, eventually};
use serde_json::{Value, json};

const SPACES: [&str; 5] = ["none", "fifo", "causal", "significant", "total"];

/// Puts `count` keys in each space. Each one's value is its path.
async fn fill(lab: &Lab, node: &str, prefix: &str, count: usize) -> Vec<String> {
    let mut paths = Vec::new();
    for index in 0..count * SPACES.len() {
        let path = format!("/v1/kv/{}/{prefix}{index}", SPACES[index % SPACES.len()]);
        put_until_taken(lab, node, &path).await;
        paths.push(path);
    }
    paths
}

async fn put_until_taken(lab: &Lab, node: &str, path: &str) {
    let put = async || lab.put(node, path).body(path).send().await.status == 204;
    eventually("a put is taken", put).await;
}

async fn expect_all(lab: &Lab, node: &str, paths: &[String]) {
    for path in paths {
        lab.await_value(node, path, path).await;
    }
}

/// The log's segments, oldest first.
fn segments(data: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(data).unwrap().map(|file| file.unwrap().path());
    let is_segment = |path: &PathBuf| path.extension().is_some_and(|ending| ending == "log");
    let mut segments: Vec<PathBuf> = files.filter(is_segment).collect();
    segments.sort();
    segments
}

/// Changes a file, given the length of the part before its trailing zeros.
fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>, usize)) {
    let mut bytes = fs::read(path).unwrap();
    let used = bytes.iter().rposition(|&byte| byte != 0).unwrap() + 1;
    change(&mut bytes, used);
    fs::write(path, bytes).unwrap();
}

/// Where a segment's next write goes, by the format in `docs/storage.md`. A record may end in zeros.
fn end_of_batches(segment: &[u8]) -> usize {
    let number = |at: usize| u32::from_le_bytes(segment[at..][..4].try_into().unwrap()) as usize;
    let mut end = (16 + number(12) + 4).next_multiple_of(8);
    while number(end + 4) == 1 {
        end += (24 + number(end + 16)).next_multiple_of(8);
    }
    end
}

fn flip_middle(path: &Path) {
    edit(path, |bytes, used| bytes[used / 2] ^= 0x10);
}

async fn expect_damage(lab: &Lab, node: &str, file: &str) {
    let refusal = lab.restart(node).await.unwrap_err().to_string();
    for words in ["is damaged", file, "empty the directory"] {
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[tokio::test]
async fn killing_every_node_right_after_an_answer_loses_nothing() {
    let lab = Lab::start(cluster().nodes(3)).await;
    let mut acknowledged = Vec::new();
    // The operations page quotes a run with more.
    let rounds = std::env::var("ORDO_ROUNDS").map_or(3, |rounds| rounds.parse().unwrap());
    for round in 0..rounds {
        let write = async |node: &str| {
            let mut taken = Vec::new();
            for index in 0.. {
                let space = SPACES[index % SPACES.len()];
                let path = format!("/v1/kv/{space}/{round}{node}{index}");
                match lab.put(node, &path).body(&*path).try_send().await {
                    Ok(answer) if answer.is_success() => taken.push(path),
                    Ok(_) => {}
                    Err(_) => break,
                }
                if taken.len() == 15 + 2 * (round % 20) {
                    lab.nodes().iter().for_each(|node| node.kill());
                }
            }
            taken
        };
        let (a, b, c) = tokio::join!(write("a"), write("b"), write("c"));
        acknowledged.extend([a, b, c].concat());
        for node in lab.nodes() {
            lab.spawn(node.name()).unwrap();
        }
        lab.formed().await.unwrap();
    }
    assert!(acknowledged.len() >= 51);
    for node in lab.nodes() {
        expect_all(&lab, node.name(), &acknowledged).await;
    }
}

#[tokio::test]
async fn a_killed_node_keeps_its_own_writes_and_catches_up_unprompted() {
    let lab = Lab::start(cluster().nodes(3)).await;
    let mut paths = fill(&lab, "c", "own", 2).await;
    lab.node("c").kill();
    paths.extend(fill(&lab, "a", "missed", 2).await);
    lab.restart("c").await.unwrap();
    expect_all(&lab, "c", &paths).await;
    expect_all(&lab, "b", &paths).await;
}

#[tokio::test]
async fn a_torn_tail_is_dropped_quietly() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let mut paths = Vec::new();
    // The start of a write, and then only a later page of one.
    for gap in [0, 8192] {
        paths.extend(fill(&lab, "a", &format!("gap{gap}-"), 2).await);
        lab.node("a").kill();
        edit(&segments(lab.node("a").data())[0], |bytes, _| {
            let end = end_of_batches(bytes);
            bytes[end + gap..][..300].fill(0xab);
        });
        lab.restart("a").await.unwrap();
        expect_all(&lab, "a", &paths).await;
    }
    let log = lab.node("a").log();
    assert!(!log.contains("WARN") && !log.contains("ERROR"), "{log}");
}

#[tokio::test]
async fn a_damaged_log_is_refused_and_the_advice_works() {
    let lab = Lab::start(cluster().nodes(3)).await;
    let paths = fill(&lab, "a", "key", 4).await;
    expect_all(&lab, "c", &paths).await;
    lab.node("c").kill();
    flip_middle(&segments(lab.node("c").data())[0]);
    expect_damage(&lab, "c", "00000001.log").await;
    expect_damage(&lab, "c", "00000001.log").await;

    lab.node("c").wipe().unwrap();
    lab.restart("c").await.unwrap();
    expect_all(&lab, "c", &paths).await;
    let new = fill(&lab, "c", "new", 1).await;
    expect_all(&lab, "a", &new).await;
}

#[tokio::test]
async fn a_snapshot_replaces_old_segments_and_no_needed_file_may_be_bad() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let data = lab.node("a").data();
    let paths = fill(&lab, "a", "key", 2).await;
    for _ in 0..4 {
        let put = lab.put("a", "/v1/kv/causal/gone").body(vec![7; 200_000]);
        put.send().await.expect(204);
    }
    let delete = lab.delete("a", "/v1/kv/causal/gone");
    delete.send().await.expect(204);
    assert!(lab.terminate("a").await.unwrap().success());
    lab.restart("a").await.unwrap();
    lab.get("a", "/v1/kv/causal/gone").send().await.expect(404);
    lab.node("a").kill();
    assert!(!data.join("00000001.log").exists());

    for file in [
        data.join("snapshot"),
        data.join("identity"),
        segments(data).remove(0),
    ] {
        let whole = fs::read(&file).unwrap();
        flip_middle(&file);
        expect_damage(&lab, "a", file.file_name().unwrap().to_str().unwrap()).await;
        fs::remove_file(&file).unwrap();
        expect_damage(&lab, "a", "missing").await;
        fs::write(&file, whole).unwrap();
    }
    lab.restart("a").await.unwrap();
    expect_all(&lab, "a", &paths).await;
}

#[tokio::test]
async fn sled_is_kept_after_a_clean_stop_and_rebuilt_if_anything_touched_it() {
    let lab = Lab::start(cluster().nodes(1).flags(["--log", "info", "--log-json"])).await;
    let sled = lab.node("a").data().join("sled");
    let meddlings: [(&dyn Fn(), bool); 4] = [
        (&|| {}, true),
        (&|| fs::remove_dir_all(&sled).unwrap(), false),
        (&|| flip_middle(&sled.join("db")), false),
        (&|| fs::write(sled.join("conf"), "?").unwrap(), false),
    ];
    let mut paths = Vec::new();
    for (round, (meddle, is_kept)) in meddlings.into_iter().enumerate() {
        paths.extend(fill(&lab, "a", &format!("round{round}-"), 1).await);
        assert!(lab.terminate("a").await.unwrap().success());
        meddle();
        lab.restart("a").await.unwrap();
        expect_all(&lab, "a", &paths).await;

        let log = lab.node("a").log();
        let mut lines = (log.lines()).map(|line| serde_json::from_str::<Value>(line).unwrap());
        let start = lines.rfind(|line| line["message"] == "recovering").unwrap();
        assert_eq!(start["shelf_kept"], json!(is_kept), "round {round}");
    }
}

/// A limit on the size of files stands in for the full disk, because that needs no privilege.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_refuses_writes_clearly_until_there_is_room() {
    use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

    let lab = Lab::start(cluster().nodes(1)).await;
    let limit_files = |current: Option<u64>| {
        let pid = Pid::from_raw(lab.node("a").pid().unwrap() as i32);
        let maximum = getrlimit(Resource::Fsize).maximum;
        let current = current.or(maximum);
        prlimit(pid, Resource::Fsize, Rlimit { current, maximum }).unwrap();
    };
    let mut paths = Vec::new();
    for (limit_mib, is_restarted) in [(3, false), (7, true)] {
        limit_files(Some(limit_mib << 20));
        let (refused, refusal) = loop {
            let ballast = lab.put("a", "/v1/kv/causal/ballast").body(vec![7; 50_000]);
            ballast.send().await;
            let space = SPACES[paths.len() % SPACES.len()];
            let path = format!("/v1/kv/{space}/{limit_mib}-{}", paths.len());
            match lab.put("a", &path).body(&*path).send().await {
                answer if answer.is_success() => paths.push(path),
                answer => break (path, answer),
            }
        };
        assert!(refusal.expect(503).text().contains("disk is full"));
        expect_all(&lab, "a", &paths).await;

        if is_restarted {
            lab.restart("a").await.unwrap();
        } else {
            limit_files(None);
        }
        paths.extend(fill(&lab, "a", &format!("after{limit_mib}-"), 1).await);
        expect_all(&lab, "a", &paths).await;
        lab.get("a", &refused).send().await.expect(404);
    }
}

#[tokio::test]
async fn a_protocol_that_needs_every_member_names_the_one_that_is_down() {
    let config = "spaces.log = { ordering = 'total', protocol = 'three-phase' }";
    let lab = Lab::start(cluster().config(config)).await;
    put_until_taken(&lab, "a", "/v1/kv/log/before").await;
    lab.node("c").kill();
    eventually("the refusal names c", async || {
        let answer = lab.put("a", "/v1/kv/log/x?timeout=200ms").send().await;
        answer.status == 503 && answer.text().contains("waits for node c")
    })
    .await;
    lab.restart("c").await.unwrap();
    put_until_taken(&lab, "a", "/v1/kv/log/after").await;
    expect_all(
        &lab,
        "c",
        &["/v1/kv/log/before".into(), "/v1/kv/log/after".into()],
    )
    .await;
}

#[tokio::test]
async fn damage_to_a_snapshot_does_not_get_into_a_backup() {
    let lab = Lab::start(cluster().nodes(1)).await;
    // Far more than fits in the connection's buffers, so the end is read only after the damage.
    for key in 0..24 {
        let put = lab.put("a", &format!("/v1/kv/none/{key}?timeout=1m"));
        put.body(vec![1; 1 << 20]).send().await.expect(204);
    }
    let backup = lab
        .get("a", "/v1/backup?timeout=1m")
        .0
        .send()
        .await
        .unwrap();
    assert_eq!(backup.status(), 200);
    let snapshot = fs::OpenOptions::new()
        .write(true)
        .open(lab.node("a").data().join("snapshot"))
        .unwrap();
    let place = snapshot.metadata().unwrap().len() - (1 << 19);
    snapshot.write_all_at(&[2], place).unwrap();
    assert!(backup.bytes().await.is_err());
    assert!(lab.node("a").log().contains("a backup failed"));
}

#[tokio::test]
#[ignore = "fills the disk in ORDO_SMALL_DISK; tests/small-disk.sh makes one"]
async fn a_disk_that_really_fills_stops_no_node_and_loses_nothing() {
    let disk = PathBuf::from(std::env::var_os("ORDO_SMALL_DISK").unwrap());
    fs::write(disk.join("ballast"), vec![1; 100 << 20]).unwrap();
    let lab = Lab::start(cluster().nodes(1).root(disk.join("cluster"))).await;
    let (mut paths, value) = (Vec::new(), "x".repeat(100_000));
    let refusal = loop {
        let path = format!("/v1/kv/{}/{}", SPACES[paths.len() % 5], paths.len());
        match lab.put("a", &path).body(&*value).send().await {
            answer if answer.is_success() => paths.push(path),
            answer if answer.status == 503 => break answer,
            answer => drop(answer.expect(504)),
        }
    };
    assert!(refusal.text().contains("disk is full") && paths.len() > 20);
    let snapshot = lab.get("a", "/v1/backup?read=local").send().await;
    assert!(snapshot.expect(503).text().contains("disk is full"));
    lab.await_value("a", &paths[0], &value).await;
    assert!(lab.terminate("a").await.unwrap().success());

    fs::remove_file(disk.join("ballast")).unwrap();
    lab.restart("a").await.unwrap();
    for path in &paths {
        lab.await_value("a", path, &value).await;
    }
    fill(&lab, "a", "after", 1).await;
}
