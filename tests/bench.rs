//! `ordo bench` reports what really happened. Nothing here depends on how fast that was.

mod common;

use std::process::Output;

use common::{Lab, cluster, ordo};
use serde_json::{Value, json};

fn bench(arguments: &str) -> Output {
    let mut command = ordo();
    command.arg("bench").args(arguments.split_whitespace());
    command.output().unwrap()
}

fn report(arguments: &str, exit_code: i32) -> Value {
    let output = bench(&format!("{arguments} --json"));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(exit_code), "{complaint}");
    serde_json::from_slice(&output.stdout).unwrap()
}

fn complaint(arguments: &str) -> String {
    let output = bench(arguments);
    assert_eq!(output.status.code(), Some(2), "{arguments}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn it_runs_every_operation_on_a_cluster_of_its_own() {
    let mix = "put,get,local-get,add,deposit,withdraw";
    let arguments = format!("--mix {mix} --keys 20 --requests 300 --in-flight 6 --at all");
    let report = report(&format!("{arguments} --space significant --sessions"), 0);
    assert_eq!(report["errors"], json!({}));
    assert_eq!(report["requests"], 300);
    assert!(report["catch_up_ms"].is_number(), "{report}");
    for name in mix.split(',') {
        let latency = &report["operations"][name]["latency"];
        assert!(latency["p50_ms"].is_number(), "{name}: {report}");
    }
}

#[test]
fn a_write_is_not_visible_before_a_slow_link_has_carried_it() {
    let arguments = "--nodes 2 --space causal --delay 100ms --rate 20 --in-flight 2 --time 3s";
    let report = report(arguments, 0);
    assert!(report["visible"]["p50_ms"].as_f64().unwrap() >= 100.0);
    let count = |name: &str| report[name].as_u64().unwrap();
    assert_eq!(count("requests") + count("unsent"), 60);
}

#[tokio::test]
async fn its_counts_are_those_of_the_cluster() {
    let lab = Lab::start(cluster()).await;
    let nodes = format!("--endpoints {} --space causal", lab.urls().join(","));

    let adds = report(&format!("{nodes} --mix add --keys 1 --requests 200"), 0);
    assert_eq!(adds["requests"], 200);
    for node in ["a", "b", "c"] {
        let counter = lab.json(node, "/v1/counters/causal/bench/00000000").await;
        assert_eq!(counter["value"], 200);
    }

    let misses = format!("{nodes} --mix get --fill false --requests 7");
    assert_eq!(report(&misses, 1)["errors"], json!({"not_found": 7}));
    let text = String::from_utf8(bench(&misses).stdout).unwrap();
    assert!(text.contains("Errors: 7 not_found"), "{text}");

    let large = format!("{nodes} --mix get --keys 2 --value-bytes 1048576 --requests 3");
    assert_eq!(report(&large, 0)["requests"], 3);

    assert!(complaint(&format!("{nodes} --at z")).contains("one of a, b, c"));
    let elsewhere = nodes.replace("causal", "nowhere");
    assert!(complaint(&elsewhere).contains("no space `nowhere`"));
    lab.node("c").kill();
    assert!(complaint(&nodes).contains(lab.node("c").url()));
}

#[test]
fn bad_settings_are_refused_by_name() {
    for (arguments, cause) in [
        ("--mix scan", "no operation `scan`"),
        ("--mix put=-1", "whole number"),
        ("--mix put=0", "above 0"),
        ("--mix put,put", "only once"),
        ("--keys 0", "--keys"),
        ("--value-bytes 1048577", "--value-bytes"),
        ("--rate 0", "--rate"),
        ("--time 0s", "--time"),
        ("--time 1s --requests 1", "cannot be used with"),
    ] {
        let complaint = complaint(arguments);
        assert!(complaint.contains(cause), "{arguments}: {complaint}");
    }
}
