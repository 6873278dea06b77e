//! `ordo trace`, from the outside.

mod analysis;

use std::fmt::Write;
use std::process::{Command, Stdio};

use analysis::{json, refuses, scratch_file, text};
use serde_json::json;

const TRACE: &[&str] = &["trace", "-"];
const CROSSING: &str = "alice: send m1, recv m2\nbob: send m2, recv m1\n";

fn verdicts(report: &serde_json::Value) -> [bool; 4] {
    ["fifo", "causal", "total", "synchronous"].map(|order| report[order].as_bool().unwrap())
}

#[test]
fn each_false_verdict_has_its_witness() {
    let report = json(TRACE, CROSSING);
    assert_eq!(verdicts(&report), [true, true, true, false]);
    assert_eq!(
        report["witnesses"],
        json!({"synchronous": {"messages": ["m1", "m2"]}})
    );
    assert_eq!(
        report["vector_clocks"][1],
        json!({"process": "alice", "event": "recv m2", "clock": [2, 1]})
    );

    let report = json(
        TRACE,
        "a: send x, send via\nb: recv via, send y\nc: recv y, recv x\nd: recv x, recv y",
    );
    assert_eq!(verdicts(&report), [true, false, false, false]);
    assert_eq!(
        report["witnesses"]["causal"],
        json!({"receiver": "c", "overtaken": "x", "overtaker": "y", "through": ["via"]})
    );
    assert_eq!(
        report["witnesses"]["total"],
        json!({"processes": ["c", "d"], "messages": ["y", "x"]})
    );
}

#[test]
fn a_synchronous_execution_gets_timestamps() {
    let report = json(
        TRACE,
        "a: send x, recv x, recv y\nb: recv x, send y, send lost\nc: recv x",
    );
    assert_eq!(verdicts(&report), [true; 4]);
    assert_eq!(report["timestamps"], json!({"x": 1, "y": 2, "lost": 3}));
    assert_eq!(report["unreceived"], json!(["lost"]));
}

#[test]
fn the_examples_show_what_their_comments_say() {
    assert_eq!(
        verdicts(&json(&["trace", "examples/chat.trace"], "")),
        [true, false, true, false]
    );
    assert_eq!(
        verdicts(&json(&["trace", "examples/crown.trace"], "")),
        [true, true, true, false]
    );
    let bank = text(&["trace", "examples/bank.trace"], "");
    for line in [
        "significant  yes",
        "pay10, pay20 at bank: needed no order",
        "pay10, take25 at bank: had to come in this order, and did",
    ] {
        assert!(bank.contains(line), "{bank}");
    }
    let conflicting =
        include_str!("../examples/bank.trace").replace("compatible deposit deposit", "");
    assert_eq!(json(TRACE, conflicting)["significant"], false);
}

#[test]
fn an_impossible_execution_gets_its_line_and_cause() {
    for (input, error) in [
        (
            "a: send x\n\nb: recv y",
            "line 3: message y is received, but no process sends it",
        ),
        ("a: send x\nb: send x", "line 2: message x is sent twice"),
        (
            "a: send x\nb: recv x, recv x",
            "line 2: message x is received twice",
        ),
        (
            "w: recv x\na: recv y, send x\nb: recv x, send y",
            "line 2: causal cycle through y, x",
        ),
        ("a: recv x, send x", "line 1: causal cycle through x"),
        (
            "a: send x\nb recv x",
            "line 2: expected a process and a colon",
        ),
        (
            "a: send x send y",
            "line 1: unexpected `send` after `send x`",
        ),
        ("a: sned x", "line 1: `sned` is not an event"),
        ("a: send", "line 1: `send` needs a name"),
        ("a: begin op", "line 1: operation op begins but never ends"),
        ("a: end op", "line 1: operation op is not running"),
        (
            "a: begin op for x, end op",
            "line 1: request x must be received",
        ),
        ("# nothing", "there is no process"),
    ] {
        refuses(TRACE, input, error);
    }
    refuses(TRACE, b"a: send x\nb: send caf\xe9", "line 2");
    refuses(&["trace", "no-such.trace"], "", "no-such.trace");
}

#[test]
fn files_are_read_as_people_save_and_type_them() {
    let windows = format!("\u{feff}{}", CROSSING.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let typed = "alice:SEND m1;\nbob :\tsend \"m2\" ,receive m1, # late\nalice: recv m2";
    for input in [windows.as_bytes(), &utf16, typed.as_bytes()] {
        assert_eq!(json(TRACE, input), json(TRACE, CROSSING));
    }
}

#[test]
fn names_stay_text_in_the_drawing() {
    let (_directory, svg) = scratch_file();
    let input =
        "<b>: send <script>&, local </text>, begin <i>, end <i>\n\"\\u0000\": recv <script>&";
    text(&["trace", "-", "--svg", &svg], input);
    let drawing = std::fs::read_to_string(svg).unwrap();
    assert!(drawing.contains("&lt;script&gt;&amp;") && drawing.contains("&lt;/text&gt;"));
    assert!(
        ["<script", "<b>", "<i>", "\0"]
            .iter()
            .all(|raw| !drawing.contains(raw))
    );
}

#[test]
fn synchronize_writes_a_synchronous_execution_but_never_over_its_input() {
    let (_directory, file) = scratch_file();
    text(&["trace", "-", "--synchronize", &file], CROSSING);
    refuses(&["trace", &file, "--svg", &file], "", "this is the input");
    assert_eq!(json(&["trace", &file], "")["synchronous"], true);
}

#[test]
fn a_long_execution_is_judged_and_drawn_round_its_fault() {
    let mut input = String::new();
    for round in 0..25_000 {
        writeln!(
            input,
            "a: send p{round}, recv q{round}\nb: recv p{round}, send q{round}"
        )
        .unwrap();
    }
    input += "a: send early, send late\nb: recv late, recv early";
    let (_directory, svg) = scratch_file();
    let report = json(&["trace", "-", "--svg", &svg], &input);
    assert_eq!(report["witnesses"]["fifo"]["overtaken"], "early");
    let drawing = std::fs::read_to_string(&svg).unwrap();
    assert!(
        drawing.contains(">early<")
            && drawing.contains("of 100004 events")
            && drawing.len() < 100_000
    );

    std::fs::write(&svg, input).unwrap();
    let mut child = Command::new(env!("CARGO_BIN_EXE_ordo"))
        .args(["trace", &svg, "--all"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    assert!(child.wait().unwrap().success(), "a closed pipe is no error");
}
