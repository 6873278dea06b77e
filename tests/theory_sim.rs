//! The algorithms under `ordo sim`, from the outside.

mod analysis;

use analysis::{json, refuses, scratch_file, text};
use serde_json::{Value, json};

const EUROPE: &str = "examples/europe.network";

/// Runs a simulation, and gives its report and that of `ordo trace` on its execution.
fn simulate(arguments: &[&str]) -> (Value, Value) {
    let (_directory, file) = scratch_file();
    let report = json(&[&["sim"], arguments, &["--save", &file]].concat(), "");
    (report, json(&["trace", &file], ""))
}

#[test]
fn a_seed_fixes_a_run() {
    for command in [
        &["rendezvous"][..],
        &["gossip", "--steps", "50"],
        &["completion"],
        &["broadcast", EUROPE, "--jitter", "5ms"],
    ] {
        let run = |seed| {
            text(&[&["sim"], command, &["--seed", seed]].concat(), "")
                .replace(&format!("seed {seed}"), "")
        };
        assert_eq!(run("7"), run("7"));
        assert_ne!(run("7"), run("8"));
    }
}

#[test]
fn rendezvous_is_synchronous_where_plain_sends_are_not() {
    let (report, trace) = simulate(&["rendezvous", "--messages", "50"]);
    assert_eq!(report["runs"][2]["delivered"], 200);
    assert_eq!(
        (&trace["synchronous"], &trace["messages"]),
        (&json!(true), &json!(200))
    );
    let (report, trace) = simulate(&[
        "rendezvous",
        "--messages",
        "50",
        "--protocol",
        "asynchronous",
    ]);
    assert_eq!(trace["synchronous"], false);
    assert!(report["runs"][0]["crown"].is_array());
}

#[test]
fn gossip_takes_a_graph_and_compares_traces() {
    let compare = |other| {
        simulate(&[
            "gossip",
            "--graph",
            "a-b,b-c",
            "--actions",
            "cabac",
            "--compare",
            other,
        ])
    };
    let (report, trace) = compare("a c b c a");
    assert_eq!(report["trace"]["equivalent"], true);
    assert_eq!(
        report["trace"]["normal_form"],
        json!([["a", "c"], ["b"], ["a", "c"]])
    );
    assert_eq!(report["boxes"], json!([[2, 1, 1], [1, 1, 1], [1, 1, 2]]));
    assert_eq!(trace["messages"], 5);
    assert_eq!(compare("abcac").0["trace"]["equivalent"], false);
}

#[test]
fn an_atomic_request_aborts_everywhere_if_one_replica_fails() {
    let (report, trace) = simulate(&["completion", "--replicas", "5", "--failing", "1"]);
    let runs = report["runs"].as_array().unwrap();
    let results: Value = runs
        .iter()
        .map(|run| {
            json!([
                run["needed"],
                run["completed"],
                run["aborted"],
                run["messages"]
            ])
        })
        .collect();
    let expected = json!([
        [5, false, 5, 15],
        [5, false, 5, 30],
        [1, true, 0, 10],
        [1, true, 0, 30],
        [3, true, 0, 10],
        [3, true, 0, 30]
    ]);
    assert_eq!(results, expected);
    assert_eq!(trace["precedence"]["messages"][0]["need"], "send_order");
}

#[test]
fn a_broadcast_follows_its_tree_and_jitter_reorders_it() {
    let (report, trace) = simulate(&["broadcast", EUROPE, "--tree", "cst-cd", "--messages", "10"]);
    assert_eq!(
        (&report["worst_delay_ms"], &report["cost"]),
        (&json!(29.0), &json!(250.0))
    );
    assert_eq!(
        (&trace["fifo"], &trace["messages"]),
        (&json!(true), &json!(100))
    );
    let (_, trace) = simulate(&["broadcast", EUROPE, "--messages", "10", "--jitter", "20ms"]);
    assert_eq!(trace["fifo"], false);
}

#[test]
fn settings_that_cannot_run_are_refused() {
    for (arguments, error) in [
        (
            &["rendezvous", "--processes", "1"][..],
            "processes must be from 2",
        ),
        (&["gossip", "--agents", "65"], "agents must be from 2 to 64"),
        (&["gossip", "--graph", "a-b,c"], "`c` is not an edge"),
        (&["gossip", "--actions", "abz"], "no agent `abz`"),
        (
            &["completion", "--quorum", "4"],
            "the quorum must be from 1 to 3",
        ),
        (
            &["broadcast", EUROPE, "--tree", "cst-c", "--bound", "1ms"],
            "no tree stays below",
        ),
    ] {
        refuses(&[&["sim"], arguments].concat(), "", error);
    }
}
