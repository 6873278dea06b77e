//! How `ordo serve` starts, refuses to start, and stops.

mod common;

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use common::{Lab, cluster, eventually, ordo};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

/// A node on a free port, which ends with the test. Flags take precedence over these variables.
fn serve(data: &Path) -> Command {
    let mut command = ordo();
    command.args(["serve", "--exit-with-stdin"]);
    command.env("ORDO_ID", "a").env("ORDO_DATA", data);
    command.env("ORDO_LISTEN", "127.0.0.1:0");
    command
}

/// Waits until the node says that it serves.
fn start(command: &mut Command) -> Child {
    let command = command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    output.read_line(&mut line).unwrap();
    assert!(line.starts_with("node a serves http://"), "{line}");
    child
}

/// What a node that refuses to start says.
#[track_caller]
fn refusal(command: &mut Command) -> String {
    // With its input open, a node that starts after all would not stop, so the test holds it.
    let (input, _held) = std::io::pipe().unwrap();
    let command = command.stdin(input).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let served = BufReader::new(child.stdout.take().unwrap()).lines().next();
    assert!(served.is_none(), "{served:?}");
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn expect_one_line(command: &mut Command, words: &str) {
    let said = refusal(command);
    assert!(said.contains(words) && said.lines().count() == 1, "{said}");
}

#[test]
fn signals_and_a_closed_input_stop_a_node_cleanly_and_quietly() {
    let root = tempfile::tempdir().unwrap();
    let data = root.path().join("made/on/demand");
    for signal in [Some(Signal::TERM), Some(Signal::INT), None] {
        let mut child = start(&mut serve(&data));
        assert!(!data.join("sled.seal").exists());
        let input = child.stdin.take();
        match signal {
            Some(signal) => kill_process(Pid::from_child(&child), signal).unwrap(),
            None => drop(input),
        }
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(0));
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        assert!(data.join("sled.seal").exists());
    }
}

#[tokio::test]
async fn a_write_that_a_stop_cuts_short_is_answered_as_unknown() {
    let lab = Lab::start(cluster().nodes(2)).await;
    lab.node("b").kill();
    let put = lab.put("a", "/v1/kv/causal/x?acks=all&timeout=60s");
    let stop = async {
        lab.await_value("a", "/v1/kv/causal/x", "1").await;
        lab.terminate("a").await.unwrap()
    };
    let (answer, status) = tokio::join!(put.body("1").send(), stop);
    answer.expect(504);
    assert!(status.success());
}

#[tokio::test]
async fn a_busy_port_or_directory_gets_one_line() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let (node, other) = (lab.node("a"), lab.root().join("other"));
    let (clients, peers) = (node.address().to_string(), node.peer_address().to_string());
    expect_one_line(
        serve(&other).args(["--listen", &clients]),
        &format!("{clients} is already in use"),
    );
    expect_one_line(
        serve(&other).args(["--peer-listen", &peers]),
        "another --peer-listen",
    );
    assert!(!other.exists());
    expect_one_line(&mut serve(node.data()), "in use by another process");
    lab.put("a", "/v1/kv/total/x").send().await.expect(204);

    node.kill();
    expect_one_line(
        serve(node.data()).args(["--id", "b"]),
        "belongs to the node `a`",
    );
    expect_one_line(&mut serve(node.log_path()), "not a directory");
}

#[test]
fn bad_flags_and_files_are_named_and_change_nothing() {
    let root = tempfile::tempdir().unwrap();
    let data = root.path().join("data");
    let typo = "\u{feff}[spaces.chat]\r\n\r\nordering = \"casual\"\r\n";
    fs::write(root.path().join("typo.toml"), typo).unwrap();
    fs::write(root.path().join("blank"), " \n").unwrap();
    for (flags, words) in [
        ("--id a/b", "letters, digits"),
        ("--listen 7001", "a host and a port"),
        ("--peer b=127.0.0.1:1", "--peer-listen"),
        ("--peer-listen 127.0.0.1:0 --peer b", "such as b="),
        (
            "--peer-listen 127.0.0.1:0 --peer b=127.0.0.1:1,b=127.0.0.1:2",
            "two addresses",
        ),
        ("--delay 50", "unit"),
        ("--jitter 2h", "1h"),
        ("--log wran", "warn"),
        ("--config typo.toml", "typo.toml, line 3: \"casual\""),
        ("--config absent.toml", "cannot read absent.toml"),
        ("--token-file blank", "empty"),
        ("--tls-cert blank --tls-key blank", "no certificate"),
        ("--listen 0.0.0.0:0", "--token-file, or --insecure"),
        ("--peer-listen 0.0.0.0:0", "--peer-secret-file"),
    ] {
        let said = refusal(serve(&data).current_dir(&root).args(flags.split(' ')));
        assert!(said.contains(words), "{flags}: {said}");
        assert!(!data.exists(), "{flags}");
    }
}

#[tokio::test]
async fn a_space_that_holds_data_keeps_its_definition() {
    let spaces = |chat: &str, idle: &str| {
        format!("spaces.chat.ordering = '{chat}'\nspaces.idle.ordering = '{idle}'")
    };
    let mut lab = Lab::start(cluster().nodes(1).config(spaces("causal", "causal"))).await;
    let put = lab.put("a", "/v1/kv/chat/x").body("1");
    put.send().await.expect(204);

    lab.set_config(&spaces("fifo", "causal")).unwrap();
    let refusal = lab.restart("a").await.unwrap_err().to_string();
    for words in ["chat", "holds data", "causal", "fifo"] {
        assert!(refusal.contains(words), "{refusal}");
    }

    lab.set_config(&spaces("causal", "fifo")).unwrap();
    lab.restart("a").await.unwrap();
    lab.await_value("a", "/v1/kv/chat/x", "1").await;
    assert_eq!(lab.status("a").await["spaces"]["idle"]["ordering"], "fifo");
}

#[tokio::test]
async fn a_space_that_holds_data_keeps_its_protocol_and_placement() {
    let chat = |rest: &str| format!("[spaces.chat]\nordering = 'causal'\n{rest}");
    let mut lab = Lab::start(cluster().nodes(1).config(chat("protocol = 'matrix'"))).await;
    lab.put("a", "/v1/kv/chat/x")
        .body("1")
        .send()
        .await
        .expect(204);
    for changed in [
        "protocol = 'barrier'",
        "protocol = 'matrix'\nplacement.x = ['a']",
    ] {
        lab.set_config(&chat(changed)).unwrap();
        let refusal = lab.restart("a").await.unwrap_err().to_string();
        assert!(refusal.contains("holds data"), "{refusal}");
    }
    lab.set_config(&chat("protocol = 'matrix'")).unwrap();
    lab.restart("a").await.unwrap();
    lab.await_value("a", "/v1/kv/chat/x", "1").await;
}

#[tokio::test]
async fn nodes_whose_configurations_disagree_say_so_and_form_once_they_agree() {
    let causal = "spaces.chat.ordering = 'causal'";
    let mut lab = Lab(cluster().nodes(2).config(causal).prepare().unwrap());
    lab.restart("a").await.unwrap();
    lab.set_config("spaces.chat.ordering = 'fifo'").unwrap();
    lab.restart("b").await.unwrap();
    for (node, peer) in [("a", "b"), ("b", "a")] {
        eventually("status and log name the disagreement", async || {
            let error = lab.status(node).await["peers"][peer]["error"].to_string();
            error.contains("disagree") && lab.node(node).log().contains("disagree")
        })
        .await;
        assert!(lab.status(node).await["cluster"].is_null());
    }

    lab.set_config(causal).unwrap();
    lab.restart("b").await.unwrap();
    lab.formed().await.unwrap();
}

#[tokio::test]
async fn delay_and_jitter_are_the_starting_faults_of_every_link() {
    let flags = ["--delay", "30ms", "--jitter", "5ms"];
    let lab = Lab::start(cluster().nodes(2).flags(flags)).await;
    let link = &lab.json("a", "/v1/faults").await["links"]["b"];
    assert_eq!([&link["delay_ms"], &link["jitter_ms"]], [30, 5]);
    let round_trip = async || lab.status("a").await["peers"]["b"]["rtt_ms"].as_f64();
    assert!(common::eventually_some("a round trip", round_trip).await >= 60.0);

    lab.heal().await;
    assert_eq!(lab.json("a", "/v1/faults").await["links"], json!({}));
}
