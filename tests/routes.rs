//! `ordo routes`, from the outside.

mod analysis;

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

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

/// Answers each request for a status with the next of `answers`, and then with the last again.
fn mock_node(answers: Vec<Value>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for (count, stream) in listener.incoming().enumerate() {
            let stream = stream.unwrap();
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            assert!(head[0].starts_with("GET /v1/status"), "{head:?}");
            let body = answers[count.min(answers.len() - 1)].to_string();
            let head = "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nConnection: close";
            write!(
                &stream,
                "{head}\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            )
            .unwrap();
        }
    });
    url
}

fn peer(rtt_ms: Option<f64>) -> Value {
    json!({"connected": true, "rtt_ms": rtt_ms})
}

#[test]
fn delays_come_from_a_cluster_once_it_has_measured_them() {
    let a = mock_node(vec![
        json!({"node": "a", "peers": {"b": peer(None), "c": peer(Some(200.0))}}),
        json!({"node": "a", "peers": {"b": peer(Some(18.0)), "c": peer(Some(200.0))}}),
    ]);
    let b = mock_node(vec![
        json!({"node": "b", "peers": {"a": peer(Some(22.0)), "c": peer(Some(31.0))}}),
    ]);
    let endpoints = format!("{a},{b}");
    let flags = ["--endpoints", &endpoints, "--tree", "direct"];
    let report = json(&[&["routes"], &flags[..]].concat(), "");
    assert_eq!(figures(&report), json!([["direct", 3.0, 25.5, 3]]));

    let over_file = [&["routes", "-"], &flags[..]].concat();
    let report = json(
        &over_file,
        "source a\nlink a c cost 7 delay 1\nlink c x cost 1 delay 2",
    );
    assert_eq!(figures(&report), json!([["direct", 15.0, 102.0, 3]]));
    refuses(
        &over_file,
        "source x\nlink x y cost 1 delay 1",
        "none of the links",
    );
}

#[test]
fn a_node_that_is_cut_off_is_not_silently_left_out() {
    let down = json!({"connected": false, "rtt_ms": 1.0});
    let a = mock_node(vec![
        json!({"node": "a", "peers": {"b": peer(Some(2.0)), "c": down}}),
    ]);
    refuses(
        &["routes", "--endpoints", &a],
        "",
        "no endpoint has a working link to node \"c\"",
    );
    assert_eq!(
        json(&["routes", "--endpoints", &a, "--group", "b"], "")["group"],
        json!(["b"])
    );
}
