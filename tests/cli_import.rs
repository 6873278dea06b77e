//! `ordo import` and `ordo export`.

mod common;
mod terminal;

use common::{Lab, cluster};
use serde_json::json;
use terminal::Terminal;

fn lines(keys: std::ops::Range<usize>, prefix: &str) -> String {
    let line = |key| format!("{{\"key\":\"{prefix}{key:05}\",\"value\":\"é{key}\"}}\n");
    keys.map(line).collect()
}

#[tokio::test]
async fn what_is_imported_is_exported_again() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let terminal = Terminal::new(&lab.urls());

    // More keys than a page, and a value that is too large for a transaction once it is escaped.
    let binary = r#"{"key":".","value_base64":"/wA=","content_type":"a/b","ttl_ms":3600000}"#;
    let escaped = json!({"key": "escaped", "value": "\u{1}".repeat(400_000)});
    let file = format!("{binary}\n{escaped}\n{}", lines(0..10_050, "k"));
    assert_eq!(
        terminal.pipe("import causal --json", &file).json()["imported"],
        10_052
    );
    terminal.run("export causal out.jsonl").ok();
    assert!(std::fs::read_to_string(terminal.path("out.jsonl")).unwrap() == file);
    assert_eq!(
        terminal.run("export causal --prefix k0000").ok(),
        lines(0..10, "k")
    );

    let twice = "{\"key\":\"k\",\"value\":\"first\"}\n{\"key\":\"k\",\"value\":\"last\"}";
    for space in ["none", "total"] {
        terminal.pipe(&format!("import {space}"), twice).ok();
        assert_eq!(terminal.run(&format!("get {space} k")).ok(), "last");
    }

    let from_windows = format!("\u{feff}{}\n", lines(0..3, "w")).replace('\n', "\r\n");
    let utf16: Vec<u8> = from_windows
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    terminal.save("windows.jsonl", utf16);
    terminal.run("import fifo windows.jsonl").ok();
    assert_eq!(terminal.run("export fifo").ok(), lines(0..3, "w"));
}

#[tokio::test]
async fn a_bad_line_is_named_and_nothing_is_written() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let terminal = Terminal::new(&lab.urls());
    for (line, cause) in [
        (r#"{"key": "a", "value": "1""#, "one line"),
        (r#"{"key": "a", "vale": "1"}"#, "vale"),
        (r#"{"key": "a", "value": 1}"#, "string"),
        (r#"{"key": "a"}"#, "no `value`"),
        (r#"{"key": "", "value": "1"}"#, "1 to 1024 bytes"),
        (r#"{"key": "a", "value_base64": "!"}"#, "base64"),
        (r#"{"key": "a", "value": "1", "ttl_ms": 0}"#, "ttl_ms"),
        (
            r#"{"key": "a", "value": "1", "content_type": ""}"#,
            "content_type",
        ),
        (r#"[{"key": "a", "value": "1"}]"#, "one object"),
    ] {
        let ran = terminal.pipe("import causal", lines(0..200, "k") + "\n" + line);
        ran.fails(2, "line 202")
            .fails(2, cause)
            .fails(2, "Nothing was written");
    }
    terminal
        .pipe("import absent", lines(0..1, "k"))
        .fails(2, "the spaces are");
    assert_eq!(terminal.run("ls causal").ok(), "");
}

#[tokio::test]
async fn an_import_that_stops_says_where_and_goes_on_from_there() {
    let config = "[spaces.s]\nordering = 'causal'\nprotocol = 'matrix'\nplacement = {'z' = ['b']}";
    let lab = Lab::start(cluster().nodes(2).config(config)).await;
    let terminal = Terminal::new(&lab.urls()[..1]);
    let file = lines(0..5, "a") + &lines(0..5, "z");
    terminal.save("keys", &file);

    lab.node("b").kill();
    let ran = terminal.run("import s keys --timeout 4s");
    ran.fails(4, "Written: 5 keys")
        .fails(4, "Line 6 and those after it were not written");

    lab.restart("b").await.unwrap();
    let rest = terminal.run("import s keys --from-line 6 --json --timeout 1m");
    assert_eq!(rest.json()["imported"], 5);
    assert_eq!(terminal.run("export s").ok(), file);
}
