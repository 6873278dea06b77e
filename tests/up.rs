//! `ordo up`: it serves, keeps its data, explains why it cannot start, and leaves nothing behind.

mod common;

use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use common::{Call, cluster, eventually, ordo};
use ordo_lab::cluster::{Port, http_client};
use rustix::process::{Pid, Signal, kill_process};

/// A running `ordo up`, and what it printed on starting.
struct Up {
    child: Child,
    port: u16,
    welcome: String,
}

impl Up {
    /// Its ports can be claimed only by itself, so another test may get in between. Then it tries others.
    fn start(directory: &Path, arguments: &[&str]) -> Self {
        loop {
            let port = Port::consecutive(3).unwrap()[0].number();
            let mut command = up(directory, port, arguments);
            let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
            let mut child = command.spawn().unwrap();
            let mut welcome = String::new();
            let mut lines = BufReader::new(child.stdout.take().unwrap());
            while !welcome.contains("Ctrl-C") && lines.read_line(&mut welcome).unwrap() > 0 {}
            if welcome.contains("Ctrl-C") {
                return Self {
                    child,
                    port,
                    welcome,
                };
            }
            let complaint = child.wait_with_output().unwrap().stderr;
            let complaint = String::from_utf8_lossy(&complaint);
            assert!(complaint.contains("is in use: stop"), "{complaint}");
        }
    }

    fn call(&self, method: reqwest::Method, node: u16, path: &str) -> Call {
        let url = format!("http://127.0.0.1:{}{path}", self.port + node);
        Call(http_client(None, None).unwrap().request(method, url))
    }

    fn nodes(&self) -> Vec<Pid> {
        let numbers = self.welcome.split("(process ").skip(1);
        let numbers = numbers.map(|rest| rest.split(')').next().unwrap().parse().unwrap());
        numbers.map(|pid| Pid::from_raw(pid).unwrap()).collect()
    }

    fn is_listening(&self, node: u16) -> bool {
        TcpStream::connect(("127.0.0.1", self.port + node)).is_ok()
    }
}

impl Drop for Up {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn up(directory: &Path, port: u16, arguments: &[&str]) -> Command {
    let mut command = ordo();
    command
        .current_dir(directory)
        .args(["up", "--port", &port.to_string()])
        .args(arguments);
    command
}

/// The one line with which `ordo up` refuses to start.
fn refusal(directory: &Path, port: Option<u16>, arguments: &[&str]) -> String {
    loop {
        let free = Port::consecutive(3).unwrap()[0].number();
        let output = up(directory, port.unwrap_or(free), arguments)
            .output()
            .unwrap();
        let complaint = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{complaint}");
        assert_eq!(complaint.lines().count(), 1, "{complaint}");
        if port.is_some() || !complaint.contains("is in use: stop") {
            return complaint;
        }
    }
}

#[tokio::test]
async fn it_serves_keeps_its_data_and_stops_on_ctrl_c() {
    let home = tempfile::tempdir().unwrap();
    let mut first = Up::start(home.path(), &["--delay", "20ms"]);
    let path = "/v1/kv/causal/greeting";
    assert!(
        first
            .welcome
            .contains(&format!("PUT http://127.0.0.1:{}{path}", first.port))
    );
    let put = first.call(reqwest::Method::PUT, 0, path).body("hello");
    let written = put.send().await.expect(204);
    let get = first.call(reqwest::Method::GET, 2, &format!("{path}?timeout=60s"));
    assert_eq!(get.after(&written).send().await.text(), "hello");
    let faults = first
        .call(reqwest::Method::GET, 0, "/v1/faults")
        .send()
        .await;
    assert_eq!(faults.json()["links"]["b"]["delay_ms"], 20);

    let locked = refusal(home.path(), None, &[]);
    assert!(locked.contains("ordo-data"), "{locked}");

    kill_process(Pid::from_child(&first.child), Signal::INT).unwrap();
    assert!(first.child.wait().unwrap().success());
    for node in first.nodes() {
        assert!(rustix::process::test_kill_process(node).is_err());
    }

    let resized = refusal(home.path(), None, &["--nodes", "2"]);
    assert!(resized.contains("--nodes 3"), "{resized}");
    let second = Up::start(home.path(), &[]);
    let get = second.call(reqwest::Method::GET, 0, path);
    assert_eq!(get.send().await.text(), "hello");
}

#[tokio::test]
async fn it_outlives_one_node_and_no_node_outlives_it() {
    let home = tempfile::tempdir().unwrap();
    let mut up = Up::start(home.path(), &[]);
    kill_process(up.nodes()[0], Signal::KILL).unwrap();
    let mut remark = String::new();
    let mut remarks = BufReader::new(up.child.stderr.take().unwrap());
    remarks.read_line(&mut remark).unwrap();
    assert!(remark.contains("node a stopped"), "{remark}");
    let put = up.call(reqwest::Method::PUT, 1, "/v1/kv/causal/x");
    put.body("1").send().await.expect(204);

    kill_process(up.nodes()[2], Signal::STOP).unwrap();
    eventually("c is paused", async || {
        let probe = up.call(reqwest::Method::GET, 2, "/healthz").0;
        probe
            .timeout(Duration::from_millis(300))
            .send()
            .await
            .is_err()
    })
    .await;
    up.child.kill().unwrap();
    eventually("all are gone", async || {
        !up.is_listening(1) && !up.is_listening(2)
    })
    .await;
}

#[test]
fn a_busy_port_and_a_bad_configuration_are_explained() {
    let home = tempfile::tempdir().unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let busy = refusal(home.path(), Some(port), &["--nodes", "1"]);
    assert!(busy.contains(&format!("port {port} is in use")), "{busy}");
    assert!(refusal(home.path(), Some(65535), &[]).contains("do not fit"));

    std::fs::write(
        home.path().join("bad.toml"),
        "[spaces.x]\nordering = 'casual'\n",
    )
    .unwrap();
    let typo = refusal(home.path(), None, &["--config", "bad.toml"]);
    assert!(typo.contains("line 2"), "{typo}");
    assert!(!home.path().join("ordo-data").exists());
}

#[tokio::test]
async fn a_node_that_cannot_start_is_named_with_its_reason() {
    let error = cluster().flags(["--no-such-flag"]).start().await;
    let message = error.unwrap_err().to_string();
    assert!(message.contains("--no-such-flag"), "{message}");
}
