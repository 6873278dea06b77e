//! `ordo test` catches each planted bug in real processes. Only a debug build can hold one.

#![cfg(debug_assertions)]

mod common;

use serde_json::Value;

/// Runs short tests until one finds `guarantee` broken. A fault need not strike at the right moment
/// in every run.
fn assert_caught(bug: &str, space: &str, workload: &str, faults: &str, guarantee: &str) {
    let home = tempfile::tempdir().unwrap();
    let is_caught = |seed: u32| {
        let arguments = format!(
            "test --json --time 6s --seed {seed} --node-flag=--plant={bug} --space {space} --workload {workload} --faults {faults}"
        );
        let output = common::ordo()
            .current_dir(&home)
            .args(arguments.split(' '))
            .output()
            .unwrap();
        let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
        let verdict = &report["spaces"][space]["guarantees"][guarantee];
        output.status.code() == Some(1) && verdict["promised"] == true && verdict["valid"] == false
    };
    assert!(
        (1..=8).any(is_caught),
        "{bug} went unnoticed with seeds 1 to 8"
    );
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn ignored_causal_dependencies() {
    assert_caught(
        "ignored-dependencies",
        "causal",
        "session",
        "delay,partition",
        "causal-delivery",
    );
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn a_stale_read() {
    assert_caught(
        "stale-read",
        "total",
        "register",
        "delay,partition",
        "linearizable",
    );
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn an_answer_before_the_write_is_durable() {
    assert_caught(
        "early-answer",
        "none",
        "counter",
        "kill,partition",
        "counter",
    );
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn an_update_applied_twice() {
    assert_caught("applied-twice", "fifo", "counter", "delay", "integrity");
}
