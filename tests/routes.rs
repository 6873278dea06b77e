//! `ordo routes`, from the outside.

mod analysis;

use analysis::{json, refuses, scratch_file, text};
use serde_json::{Value, json};

const EUROPE: &str = "examples/europe.network";

/// The method, cost, worst delay and messages of each route.
fn figures(report: &Value) -> Value {
    let routes = report["routes"].as_array().unwrap().iter();
    routes
        .map(|route| {
            json!([
                route["method"],
                route["cost"],
                route["worst_delay_ms"],
                route["messages"]
            ])
        })
        .collect()
}

#[test]
fn the_example_trades_cost_against_delay() {
    let expected = json!([
        ["direct", 44.0, 19.0, 11],
        ["rpf", 80.0, 19.0, 26],
        ["kmb", 15.0, 59.0, 8],
        ["cst-cd", 25.0, 29.0, 10],
        ["cst-c", 22.0, 37.0, 10],
        ["core", 27.0, 29.0, 10],
    ]);
    assert_eq!(figures(&json(&["routes", EUROPE], "")), expected);
}

#[test]
fn flags_replace_the_file_and_a_bound_that_cannot_be_kept_is_said_so() {
    let flags = [
        "routes",
        EUROPE,
        "--source",
        "paris",
        "--group",
        "rome,milan",
        "--tree",
        "cst-c",
    ];
    let report = text(&[&flags[..], &["--bound", "14ms"]].concat(), "");
    assert!(
        report.contains("no tree stays below 14ms: the fastest path to rome takes 14ms"),
        "{report}"
    );
    let report = json(&[&flags[..], &["--bound", "15ms"]].concat(), "");
    assert_eq!(figures(&report), json!([["cst-c", 6.0, 14.0, 2]]));
}

#[test]
fn weights_are_read_as_people_type_them() {
    let input = "Source: a\r\nlink a b delay=1.5 ms, cost=0.1\r\nLINK b \"c d\" cost 0.2 delay 250us # short\r\n";
    assert_eq!(
        figures(&json(&["routes", "-", "--tree", "kmb"], input)),
        json!([["kmb", 0.3, 1.75, 2]])
    );
}

#[test]
fn a_bad_network_gets_its_line_and_cause() {
    for (rest, error) in [
        ("link b c cost -1 delay 1", "line 3: the cost is negative"),
        (
            "link b c cost 1 delay -1ms",
            "line 3: the delay is negative",
        ),
        (
            "link b c cost nan delay 1",
            "line 3: the cost must be a number",
        ),
        (
            "link b c cost 1 delay soon",
            "line 3: the delay `soon` is not a time",
        ),
        ("link b c cost 1,5 delay 1", "line 3: expected a line like"),
        (
            "link b a cost 1 delay 1",
            "line 3: b and a are linked twice",
        ),
        (
            "link b b cost 1 delay 1",
            "line 3: a link joins b to itself",
        ),
        (
            "link c d cost 1 delay 1\ngroup b d",
            "line 4: the group is disconnected: no path leads from the source to d",
        ),
        ("group b z", "line 3: there is no node z"),
        ("group a", "line 3: the group has no member"),
        ("source b", "line 3: this source is given twice"),
    ] {
        refuses(
            &["routes", "-"],
            format!("source a\nlink a b cost 1 delay 1\n{rest}"),
            error,
        );
    }
    refuses(
        &["routes", "-"],
        "link a b cost 1 delay 1",
        "there is no source",
    );
}

#[test]
fn names_stay_text_in_the_drawing() {
    let (_directory, svg) = scratch_file();
    text(
        &["routes", "-", "--svg", &svg],
        "source <b>\nbound 1\nlink <b> <script>& cost 1 delay 1",
    );
    let drawing = std::fs::read_to_string(svg).unwrap();
    assert!(drawing.contains("&lt;script&gt;&amp;") && drawing.contains("no tree stays below"));
    assert!(!drawing.contains("<script") && !drawing.contains("<b>"));
}
