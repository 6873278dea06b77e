//! `ordo sim protocols`, from the outside.

mod analysis;

use analysis::{json, refuses, scratch_file, text};
use serde_json::Value;

fn command(flags: &str) -> Vec<&str> {
    ["sim", "protocols"]
        .into_iter()
        .chain(flags.split(' '))
        .collect()
}

fn runs(flags: &str) -> Vec<Value> {
    json(&command(flags), "")["runs"]
        .as_array()
        .unwrap()
        .clone()
}

#[test]
fn every_protocol_delivers_everything_and_a_seed_fixes_the_run() {
    let all = runs("--updates 30 --seed 7");
    assert_eq!(all.len(), ordo_ordering::PROTOCOLS.len());
    assert!(all.iter().all(|run| run["delivered"] == 1.0), "{all:?}");
    assert_eq!(all, runs("--updates 30 --seed 7"));
    assert_ne!(all, runs("--updates 30 --seed 8"));
}

#[test]
fn the_counts_are_the_textbooks() {
    let all = runs(
        "--nodes 8 --sources 1 --updates 20 --delay 10ms --jitter 0ms --bound 20ms \
         --protocols vector,sequencer,three-phase",
    );
    for (run, (messages, hops)) in all.iter().zip([(7.0, 1.0), (8.0, 2.0), (21.0, 3.0)]) {
        assert_eq!(run["messages"], messages);
        assert_eq!(run["hops"], hops);
        assert_eq!(run["median_latency_ms"], 10.0 * hops);
        assert_eq!(run["within_bound"], if hops < 3.0 { 1.0 } else { 0.0 });
        assert_eq!(run["held_back"], if hops < 3.0 { 0.0 } else { 1.0 });
    }
}

#[test]
fn barrier_and_optimal_carry_a_fraction_of_the_matrix() {
    let bytes = |flags: &str| {
        let all = runs(&format!("--nodes 32 --group-size 3 {flags}"));
        all[0]["metadata_bytes"].as_f64().unwrap()
    };
    // The matrix is at its smallest at the start, while the others need time to grow.
    let matrix = bytes("--protocols matrix --updates 5");
    assert!(matrix > 32.0 * 32.0);
    assert!(bytes("--protocols barrier --updates 500") < matrix / 4.0);
    assert!(bytes("--protocols optimal --updates 500") < matrix / 5.0);
}

#[test]
fn a_saved_run_has_the_order_of_its_protocol() {
    let classes = |protocol: &str| {
        let (_directory, file) = scratch_file();
        let flags = format!("--updates 60 --jitter 60ms --protocols {protocol} --save");
        text(&[command(&flags), vec![&file]].concat(), "");
        let trace = json(&["trace", &file], "");
        ["fifo", "causal", "total"].map(|class| trace[class].as_bool().unwrap())
    };
    assert_eq!(classes("none"), [false, false, false]);
    assert_eq!(classes("sequence"), [true, false, false]);
    assert_eq!(classes("optimal"), [true, true, false]);
    assert_eq!(classes("history"), [true, true, true]);
}

#[test]
fn the_plot_has_a_curve_for_each_protocol_in_each_chart() {
    let (_directory, file) = scratch_file();
    for flags in ["--nodes 3,6 --group-size 2", "--nodes 3 --group-size 1"] {
        let flags = format!("{flags} --updates 5 --protocols tree,barrier --plot");
        text(&[command(&flags), vec![&file]].concat(), "");
        let svg = std::fs::read_to_string(&file).unwrap();
        assert_eq!(svg.matches("<title>tree</title>").count(), 4 + 1);
        assert!(!svg.contains("NaN") && !svg.contains("inf"));
    }
}

#[test]
fn bad_workloads_are_refused_with_the_reason() {
    for (flags, reason) in [
        ("--nodes 5,65", "nodes must be from 3 to 64, not 65"),
        ("--group-size 6", "group must be from 1 to 5, not 6"),
        ("--sources 0", "sources must be from 1 to 5, not 0"),
        ("--updates 0", "updates must be from 1"),
        ("--delay 1h", "delay must be at most 1s"),
        ("--protocols paxos", "three-phase"),
        ("--save unwritten.trace", "one run"),
    ] {
        refuses(&command(flags), "", reason);
    }
}
