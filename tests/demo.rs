//! `ordo demo`, and the files of the web page. `tests/page` drives the page in a browser.

mod common;

use std::path::Path;
use std::process::Output;

use common::{Lab, cluster, ordo};
use serde_json::{Value, json};

/// Runs the command, and checks that it leaves no data behind.
fn demo(arguments: &[&str]) -> (Option<i32>, String, String) {
    let scratch = tempfile::tempdir().unwrap();
    let mut command = ordo();
    command.arg("demo").args(arguments);
    command.env("TMPDIR", scratch.path()).current_dir(&scratch);
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (status.code(), text(stdout), text(stderr))
}

#[test]
fn every_scenario_shows_its_anomaly_on_one_side_only() {
    let (code, lines, complaint) = demo(&["--json"]);
    assert_eq!(code, Some(0), "{lines}{complaint}");
    let reports = lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap());
    let reports: Vec<Value> = reports.collect();
    let told = [
        ("overtaking", "Page 2 at c", ["upon", "nothing"]),
        ("answer", "The answer at c", ["Yes!", "nothing"]),
        ("opposite", "The same order everywhere", ["no", "yes"]),
        ("waiting", "Visits at c", ["0", "1"]),
        ("withdrawals", "The final balance", ["-60", "20"]),
        ("partition", "c's own copy, cut off", ["10", "0"]),
    ];
    assert_eq!(reports.len(), told.len());
    for (report, (name, question, seen)) in reports.iter().zip(told) {
        assert_eq!(report["scenario"], name);
        let mut events = report["events"].as_array().unwrap().iter();
        let look = events.find(|event| event["ask"] == question).unwrap();
        assert_eq!(look["seen"], json!(seen), "{name}");
    }
}

#[test]
fn an_ordering_that_does_not_prevent_the_anomaly_fails() {
    let (code, story, complaint) = demo(&["answer", "--stronger", "none"]);
    assert_eq!(code, Some(1), "{story}{complaint}");
    assert!(story.contains("none: Yes! (PREDICTED: nothing)"), "{story}");
    assert!(!story.contains("held the answer back"), "{story}");
    assert!(complaint.contains("not as predicted: answer"));
}

#[test]
fn an_unknown_name_gets_the_known_ones() {
    let (code, _, complaint) = demo(&["nonsense"]);
    assert_eq!(code, Some(2));
    assert!(complaint.contains("overtaking"), "{complaint}");
}

#[tokio::test]
async fn a_node_serves_every_file_of_the_page_under_a_strict_policy() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let page = lab.get("a", "/").send().await.expect(200);
    assert!(page.header("content-type").starts_with("text/html"));
    let policy = page.header("content-security-policy");
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));

    let assets = Path::new(env!("CARGO_MANIFEST_DIR")).join("server/src/web/assets");
    for file in assets.read_dir().unwrap().map(Result::unwrap) {
        let path = format!("/assets/{}", file.file_name().display());
        let served = lab.get("a", &path).send().await.expect(200);
        assert_eq!(served.body, std::fs::read(file.path()).unwrap(), "{path}");
    }
    lab.get("a", "/assets/other.js").send().await.expect(404);
}
