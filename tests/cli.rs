//! The client commands, against real nodes.

mod common;
mod terminal;

use std::io::{BufRead as _, BufReader};

use common::{Lab, cluster, eventually, eventually_some};
use ordo_lab::cluster::Port;
use serde_json::json;
use terminal::{Ran, Terminal};

fn without_cluster() -> (Terminal, Port) {
    let port = Port::free().unwrap();
    (Terminal::new(&[port.address().to_string()]), port)
}

#[test]
fn every_command_has_examples() {
    let (terminal, _port) = without_cluster();
    let names = "get put del ls watch txn counter set account import export status held table member backup restore";
    for name in names.split(' ') {
        let help = terminal.run(&format!("{name} --help")).ok();
        assert!(
            help.contains(&format!("Examples:\n  ordo {name}")),
            "{help}"
        );
    }
}

#[test]
fn completions_know_the_commands() {
    let (terminal, _port) = without_cluster();
    for shell in ["bash", "zsh", "fish"] {
        let script = terminal.run(&format!("completions {shell}")).ok();
        assert!(script.contains("if-absent"), "{shell}");
    }
}

#[test]
fn with_no_cluster_a_command_says_how_to_start_one() {
    let (terminal, _port) = without_cluster();
    for command in [
        "get s k",
        "put s k v",
        "status",
        "watch s",
        "member list",
        "backup b",
    ] {
        terminal.run(command).fails(4, "`ordo up`");
    }
    assert_eq!(terminal.path("").read_dir().unwrap().count(), 0);
}

#[test]
fn bad_input_is_named_and_destroys_nothing() {
    let (terminal, _port) = without_cluster();
    terminal.run("put s k v --acks 0").fails(2, "majority");
    terminal
        .run("get s k --token-file absent")
        .fails(2, "absent");
    terminal.run("get s k --endpoints ftp://a").fails(2, "http");
    terminal.run(r#"txn s {"than":[]}"#).fails(2, "than");
    terminal
        .pipe("put s k", vec![0; (1 << 20) + 1])
        .fails(2, "too large");

    let precious = r#"{"name": "my settings"}"#;
    terminal.save("mine", precious);
    terminal
        .run("get s k --session mine")
        .fails(2, "not a session file");
    assert_eq!(
        std::fs::read_to_string(terminal.path("mine")).unwrap(),
        precious
    );
}

#[tokio::test]
async fn registers_keep_their_bytes_and_conditions_set_the_exit_code() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let terminal = Terminal::new(&lab.urls());

    let bytes: Vec<u8> = (0..=255).collect();
    terminal
        .pipe("put causal b --content-type image/png --ttl 1h", &bytes)
        .ok();
    assert_eq!(terminal.run("get causal b").stdout, bytes);
    let entry = terminal.run("get causal b --json").json();
    assert_eq!(
        (&entry["content_type"], &entry["ttl_ms"]),
        (&json!("image/png"), &json!(3_600_000))
    );

    let head = terminal.run("get causal b --head --json").json();
    assert_eq!(
        (&head["length"], &head["etag"]),
        (&json!(256), &entry["etag"])
    );
    terminal.run("get causal c --head").fails(1, "no key");
    terminal.run("get absent b --head").fails(2, "no space");
    let unless = |etag: &str| terminal.run(&format!("get causal b --if-none-match {etag}"));
    unless(entry["etag"].as_str().unwrap()).fails(1, "not changed");
    assert_eq!(unless("0-1").stdout, bytes);

    for key in [".", "..", "a/../b", "a\nb", "é?#%2F"] {
        terminal.run(&format!("put causal {key} {key}")).ok();
        assert_eq!(terminal.run(&format!("get causal {key}")).ok(), key);
    }
    assert_eq!(
        terminal.run("ls causal").ok(),
        ".\n..\na\\nb\na/../b\nb\né?#%2F\n"
    );
    assert_eq!(
        terminal.run("ls causal . --values --after .").ok(),
        "..\t..\n"
    );
    let listing = terminal.run("ls causal --limit 1 --json").json();
    assert_eq!(
        (&listing["keys"], &listing["more"]),
        (&json!(["."]), &json!(true))
    );
    terminal.run("del causal ..").ok();
    terminal.run("get causal ..").fails(1, "no key");
    terminal.run("get absent k").fails(2, "absent");

    let written = terminal.run("put total lock me --if-absent --json").json();
    terminal.run("put total lock you --if-absent").fails(1, "");
    terminal
        .run("del total lock --if-match 0-999999")
        .fails(1, "");
    let etag = written["update"].as_str().unwrap();
    terminal
        .run(&format!("del total lock --if-match {etag}"))
        .ok();
    terminal
        .run("put causal lock me --if-absent")
        .fails(2, "total");

    let claim = json!({"compare": [{"key": "job", "exists": false}],
        "then": [{"op": "put", "key": "job", "value": "mine"}], "else": [{"op": "get", "key": "job"}]});
    terminal.pipe("txn total", claim.to_string()).ok();
    let second = terminal.run(&format!("txn total {claim}"));
    assert!(
        second
            .fails(1, "comparison")
            .stdout
            .ends_with(b"job\tmine\n")
    );

    // A proxy that is not there would fail the command.
    let (mut command, proxy) = (terminal.command("get total job"), Port::free().unwrap());
    command.env("ALL_PROXY", format!("http://{}", proxy.address()));
    for variable in ["NO_PROXY", "no_proxy", "HTTP_PROXY", "http_proxy"] {
        command.env_remove(variable);
    }
    command.envs(["SSL_CERT_FILE", "SSL_CERT_DIR"].map(|name| (name, terminal.path("absent"))));
    assert_eq!(Ran::of(command, b"").ok(), "mine");

    terminal.pipe("put causal large", vec![b'x'; 1 << 20]).ok();
    let mut head = terminal.command("get causal large").spawn().unwrap();
    drop(head.stdout.take());
    let ended = head.wait_with_output().unwrap();
    assert!(ended.status.success() && ended.stderr.is_empty());
}

#[tokio::test]
async fn counters_sets_and_accounts() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let terminal = Terminal::new(&lab.urls());
    let run = |command: &str| terminal.run(command).ok();

    run("counter add none n -3 --idempotency-key once");
    assert!(run("counter add none n -3 --idempotency-key once").contains("repeated"));
    assert_eq!(run("counter get none n"), "-3\n");

    run("set insert fifo s b a c");
    run("set remove fifo s b");
    assert_eq!(
        run("set get fifo s --json"),
        "{\"members\":[\"a\",\"c\"]}\n"
    );

    assert!(run("account deposit significant a 10").contains("class compatible"));
    assert!(run("account transfer significant a 4 --to b").contains("class total"));
    run("account withdraw significant b 1");
    terminal
        .run("account withdraw significant b 4")
        .fails(1, "");
    terminal
        .run("account deposit significant b -1")
        .fails(2, "");
    assert_eq!(
        run("account get significant a") + &run("account get significant b"),
        "6\n3\n"
    );
    assert!(run("table significant").contains("withdraw"));
}

#[tokio::test]
async fn a_session_lasts_across_commands_and_nodes_and_a_dead_node_is_passed_over() {
    let lab = Lab::start(cluster()).await;
    let terminal = Terminal::new(&lab.urls());
    let at = |node: &str, command: &str| {
        terminal.run(&format!("{command} --endpoints {}", lab.node(node).url()))
    };

    lab.isolate("c").await;
    at("a", "put causal k v --session s").ok();
    at("c", "get causal k").fails(1, "no key");
    at("c", "get causal k --session s --timeout 100ms").fails(4, "");

    let doubt = at("a", "counter add causal n 1 --acks all --timeout 200ms");
    doubt.fails(3, "may or may not");
    let advice = &doubt.stderr[doubt.stderr.find("--idempotency-key").unwrap()..];
    lab.heal().await;
    at(
        "a",
        &format!("counter add causal n 1 --session s {}", advice.trim()),
    )
    .ok();
    assert_eq!(
        at("c", "counter get causal n --session s --timeout 1m").ok(),
        "1\n"
    );

    lab.node("a").kill();
    assert_eq!(
        terminal.run("get causal k --session s --timeout 1m").ok(),
        "v"
    );
    assert_eq!(terminal.run("status --json").json()["node"], "b");
    terminal.run("status --all").fails(4, lab.node("a").url());
}

#[tokio::test]
async fn held_shows_what_an_update_waits_for() {
    let lab = Lab::start(cluster()).await;
    let terminal = Terminal::new(&lab.urls());
    let at = |node: &str, command: &str| {
        terminal
            .run(&format!("{command} --endpoints {}", lab.node(node).url()))
            .ok()
    };
    lab.set_links("a", json!({"c": {"cut": true}})).await;

    // Repair ends each wait after a while, so a slow machine may need another question.
    let held = eventually_some("c holds an answer back", async || {
        at("a", "put causal question ? --session s");
        at("b", "put causal answer ! --session s");
        Some(at("c", "held causal")).filter(|held| held.contains("put answer"))
    });
    let held = held.await;
    let row = held.lines().find(|row| row.contains("put answer")).unwrap();
    assert!(row.starts_with("b:") && row.contains(" a:"), "{held}");
}

#[tokio::test]
async fn a_watch_goes_on_from_a_listing_and_through_a_restart() {
    let lab = Lab::start(cluster().nodes(1)).await;
    let terminal = Terminal::new(&lab.urls());
    terminal.run("put causal chat/0 before").ok();
    let listing = terminal.run("ls causal --json").json();
    terminal.run("put causal chat/1 hello").ok();

    let position = listing["position"].as_str().unwrap();
    let command = format!("watch causal chat/ --count 2 --timeout 1m --after {position}");
    let mut watch = terminal.command(&command).spawn().unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "put\tchat/1\thello");

    lab.restart("a").await.unwrap();
    terminal.run("put causal other x").ok();
    terminal.run("del causal chat/0").ok();
    assert_eq!(lines.next().unwrap().unwrap(), "delete\tchat/0");
    assert!(watch.wait().unwrap().success());

    lab.node("a").wipe().unwrap();
    lab.restart("a").await.unwrap();
    terminal.run(&command).fails(2, "Changes were missed");
}

#[tokio::test]
async fn a_token_and_a_certificate_open_a_guarded_node() {
    let tls = |name| format!("{}/tests/tls/{name}", env!("CARGO_MANIFEST_DIR"));
    let authority = std::fs::read(tls("authority.pem")).unwrap();
    let mut terminal = Terminal::new(&[]);
    terminal.save("ca", &authority);
    terminal.save("token", "a-token-that-is-long-enough\n");
    terminal.save("from-windows", "\u{feff}a-token-that-is-long-enough\r\n");
    let guarded = cluster()
        .nodes(1)
        .flags([
            "--tls-cert",
            &tls("node.pem"),
            "--tls-key",
            &tls("node.key"),
        ])
        .flags(["--token-file".into(), terminal.path("token")])
        .bearer("a-token-that-is-long-enough")
        .https(authority);
    let lab = Lab::start(guarded).await;

    terminal.endpoints = lab.node("a").address().to_string();
    for key in ["k", ".."] {
        let run = |command: &str| terminal.run(&format!("{command} causal {key} --tls-ca ca"));
        run("put").fails(2, "--token-file");
        run("put --token-file from-windows").ok();
        run("get --token-file token").ok();

        // The node's own certificate is no authority, so it vouches for nothing.
        std::fs::copy(tls("node.pem"), terminal.path("other")).unwrap();
        let untrusted = format!("put causal {key} --token-file token --tls-ca other");
        terminal.run(&untrusted).fails(4, "--tls-ca");
    }
}

#[tokio::test]
async fn members_come_and_go() {
    let mut lab = Lab::start(cluster()).await;
    let terminal = Terminal::new(&lab.urls());
    let address = lab.add_node("d").unwrap().peer_address();

    terminal
        .run(&format!("member add d {address} --timeout 1m"))
        .ok();
    assert!(terminal.run("member list").ok().contains("not yet started"));
    lab.restart("d").await.unwrap();
    let members = || terminal.run("member list --json").json()["members"].take();
    eventually("d votes", async || members()["d"]["voter"] == true).await;

    terminal.run("member remove d --timeout 1m").ok();
    eventually("d is gone", async || members().get("d").is_none()).await;
    terminal.run("member remove nobody").fails(2, "nobody");
}
