//! `ordo test`, from the outside: short runs, their files, and bad input.

mod common;

use std::path::{Path, PathBuf};
use std::process::Output;

use common::{Lab, cluster, ordo};
use serde_json::{Value, json};

/// Runs the binary in `directory`, with arguments that have no spaces.
fn run(directory: &Path, arguments: &str) -> Output {
    let mut command = ordo();
    command.current_dir(directory).args(arguments.split(' '));
    command.output().unwrap()
}

#[track_caller]
fn report(output: &Output, code: i32) -> Value {
    let (out, progress) = (&output.stdout, String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8_lossy(out);
    assert_eq!(output.status.code(), Some(code), "{progress}{text}");
    serde_json::from_slice(out).unwrap()
}

#[track_caller]
fn assert_refused(directory: &Path, arguments: &str, cause: &str) {
    let output = run(directory, arguments);
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(2), "{complaint}");
    assert!(complaint.contains(cause), "{complaint}");
}

fn saved(home: &Path, report: &Value, file: &str) -> PathBuf {
    home.join(report["results"].as_str().unwrap()).join(file)
}

#[test]
fn every_promise_holds_in_a_short_run_whose_files_other_commands_read() {
    let home = tempfile::tempdir().unwrap();
    let arguments = "test --time 4s --faults partition,kill --seed 1 --json";
    let report = report(&run(home.path(), arguments), 0);
    assert_eq!(report["valid"], true);
    assert!(!report["faults"].as_array().unwrap().is_empty());
    for (space, guarantee) in [
        ("none", "convergence"),
        ("fifo", "fifo-delivery"),
        ("causal", "causal"),
        ("significant", "trace-equivalence"),
        ("significant", "bank"),
        ("total", "linearizable"),
        ("total", "strict-serializable"),
    ] {
        let cell = &report["spaces"][space]["guarantees"][guarantee];
        assert_eq!(
            (&cell["promised"], &cell["valid"]),
            (&json!(true), &json!(true))
        );
        assert!(cell["checked"].as_u64().unwrap() > 0);
    }
    let file = |name| saved(home.path(), &report, name);
    assert!(
        std::fs::read_to_string(file("total/report.html"))
            .unwrap()
            .contains("<svg")
    );
    let check = ordo()
        .arg("check")
        .arg(file("total/register.jsonl"))
        .output();
    assert!(check.unwrap().status.success());
    let trace = ordo()
        .args(["trace", "--json"])
        .arg(file("causal/execution.txt"))
        .output();
    assert_eq!(self::report(&trace.unwrap(), 0)["causal"], true);
}

#[tokio::test]
async fn on_a_running_cluster_it_keeps_to_its_keys_and_fails_a_demand_that_is_not_met() {
    let home = tempfile::tempdir().unwrap();
    let lab = Lab::start(cluster().config("spaces.chat.ordering = 'causal'")).await;
    // Links this slow leave no doubt that a read at one node misses a write at another.
    lab.set_links("a", json!({"b": {"delay_ms": 1000}})).await;
    lab.set_links("b", json!({"c": {"delay_ms": 1000}})).await;
    lab.set_links("c", json!({"a": {"delay_ms": 1000}})).await;
    lab.put("a", "/v1/kv/chat/register/0/0")
        .body("mine")
        .send()
        .await
        .expect(204);
    let faults = lab.json("a", "/v1/faults").await;

    let test = format!("test --endpoints {}", lab.urls().join(","));
    let arguments =
        "--workload register --faults partition --time 3s --model linearizable --seed 1";
    let report = report(&run(home.path(), &format!("{test} {arguments} --json")), 1);
    let guarantees = &report["spaces"]["chat"]["guarantees"];
    assert_eq!(guarantees["linearizable"]["valid"], false);
    assert_eq!(guarantees["linearizable"]["promised"], false);
    assert_eq!(guarantees["causal-delivery"]["valid"], true);
    assert_eq!(guarantees["convergence"]["valid"], true);
    let summary = std::fs::read_to_string(saved(home.path(), &report, "summary.txt")).unwrap();
    assert!(
        summary.contains("linearizable in chat (chat/register.jsonl): violation"),
        "{summary}"
    );
    assert_eq!(lab.json("a", "/v1/faults").await, faults);
    lab.await_value("c", "/v1/kv/chat/register/0/0", "mine")
        .await;

    for (arguments, cause) in [
        ("--faults kill", "leave out --endpoints"),
        ("--space nowhere", "choose from chat"),
        ("--workload txn", "ordering is total"),
        ("--workload set --model causal", "workload `session`"),
    ] {
        assert_refused(home.path(), &format!("{test} {arguments}"), cause);
    }
}

#[tokio::test]
async fn bad_input_gets_its_cause() {
    let home = tempfile::tempdir().unwrap();
    let lab = Lab::start(cluster().nodes(1).without_faults()).await;
    let url = lab.node("a").url();
    for (arguments, cause) in [
        ("--faults flood".to_owned(), "choose from delay"),
        ("--workload queue".to_owned(), "choose from register"),
        ("--model eventual".to_owned(), "linearizable"),
        ("--time 0s".to_owned(), "more than 0s"),
        ("--config missing.toml".to_owned(), "missing.toml"),
        ("--nodes 1 --faults wipe".to_owned(), "three nodes"),
        (format!("--endpoints {url}"), "--allow-faults"),
        (
            format!("--endpoints {url},{url} --faults none"),
            "not two nodes",
        ),
    ] {
        assert_refused(home.path(), &format!("test {arguments}"), cause);
    }
    lab.node("a").kill();
    assert_refused(
        home.path(),
        &format!("test --endpoints {url}"),
        "cannot test",
    );
    assert!(!home.path().join("ordo-results").exists());
}

#[test]
fn the_configuration_that_ci_tests_leaves_out_no_protocol() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/protocols.toml");
    let others = ordo_server::config::load(path, None).unwrap();
    let defaults = ordo_server::config::default_spaces();
    for kind in ordo_ordering::PROTOCOLS {
        let mut spaces = others.values().chain(defaults.values());
        assert!(spaces.any(|it| it.protocol == kind.name), "{}", kind.name);
    }
}
