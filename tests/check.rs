//! `ordo check` as a user runs it.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::{Value, json};

const WRITE: &str = "0 :invoke :write 1\n0 :ok :write 1\n";

fn files() -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    let read = |value: &str| format!("{WRITE}1 :invoke :read nil\n1 :ok :read {value}\n");
    for (name, text) in [
        ("good", read("1")),
        ("stale", read("nil")),
        ("broken", read("[")),
        ("empty", String::new()),
    ] {
        std::fs::write(directory.path().join(name), text).unwrap();
    }
    directory
}

fn command(directory: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ordo"));
    command
        .current_dir(directory)
        .arg("check")
        .args(arguments.split(' '));
    command
}

fn check(directory: &Path, arguments: &str) -> Output {
    command(directory, arguments).output().unwrap()
}

#[test]
fn the_exit_code_tells_the_verdict() {
    let directory = files();
    let cases = [
        (
            "good",
            0,
            "good: valid (linearizable, 2 successful operations)",
        ),
        ("stale", 1, "line 3: process 1 read null"),
        ("stale --model causal", 0, "valid (causal"),
        ("broken", 2, "ordo: broken: line 4: bad value"),
        ("missing", 2, "ordo: missing: "),
        ("good --model strong", 2, "choose from linearizable"),
        ("good --model bank", 2, "is it the right model?"),
        ("empty", 3, "nothing to check"),
        ("good --timeout 0s", 3, "raise --timeout"),
        ("good empty stale", 1, "stale: violation"),
        ("broken stale", 2, "stale: violation"),
        ("good --report good", 2, "would overwrite"),
        (
            "good --report missing/page.html",
            2,
            "cannot write the report",
        ),
    ];
    for (arguments, code, words) in cases {
        let output = check(directory.path(), arguments);
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(code), "{arguments}: {printed}");
        assert!(printed.contains(words), "{arguments}: {printed}");
    }
}

#[test]
fn json_has_one_line_per_file() {
    let output = check(files().path(), "good stale empty broken --json");
    let lines = String::from_utf8(output.stdout).unwrap();
    let lines = lines
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let verdicts: Value = lines
        .map(|line| json!([line["file"], line["valid"]]))
        .collect();
    assert_eq!(
        verdicts,
        json!([
            ["good", true],
            ["stale", false],
            ["empty", "unknown"],
            ["broken", "unknown"]
        ])
    );
}

#[test]
fn one_report_covers_all_files() {
    let directory = files();
    assert_eq!(
        check(directory.path(), "good stale --report page.html")
            .status
            .code(),
        Some(1)
    );
    let page = std::fs::read_to_string(directory.path().join("page.html")).unwrap();
    assert!(
        page.contains("<h2>good</h2>") && page.contains("null was seen after it had been replaced")
    );
}

#[test]
fn it_reads_standard_input_and_outlives_its_reader() {
    let mut child = command(Path::new("."), "-")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    child
        .stdin
        .take()
        .unwrap()
        .write_all(b"0 :invoke :read nil\n0 :ok :read 1\n")
        .unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
}
