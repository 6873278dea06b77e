//! What the black-box tests share: a cluster of the built binary, raw HTTP, and waiting.
//!
//! ```ignore
//! let lab = Lab::start(cluster().nodes(3)).await;
//! lab.put("a", "/v1/kv/causal/x").body("1").send().await.expect(204);
//! lab.await_value("b", "/v1/kv/causal/x", "1").await;
//! lab.node("b").kill();
//! lab.restart("b").await.unwrap();
//! ```

#![allow(dead_code, reason = "each test file uses its own part")]

use std::ops::{Deref, DerefMut};
use std::process::Command;
use std::time::{Duration, Instant};

use ordo_lab::cluster::{Builder, Cluster};
use reqwest::Method;
use serde_json::{Value, json};

/// The binary under test.
pub const ORDO: &str = env!("CARGO_BIN_EXE_ordo");

/// How long anything may take. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// The binary as a command, free of the caller's `ORDO_*` variables.
pub fn ordo() -> Command {
    let mut command = Command::new(ORDO);
    for (variable, _) in std::env::vars_os() {
        if variable.to_string_lossy().starts_with("ORDO_") {
            command.env_remove(variable);
        }
    }
    command
}

/// Three nodes on free ports, to adjust and pass to [`Lab::start`].
pub fn cluster() -> Builder {
    Cluster::builder(ORDO)
}

/// Repeats `probe` until it gives a value. Panics, naming `what`, if that never happens.
pub async fn eventually_some<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = probe().await {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

/// Repeats `probe` until it holds. Panics, naming `what`, if that never happens.
pub async fn eventually(what: &str, mut probe: impl AsyncFnMut() -> bool) {
    eventually_some(what, async || probe().await.then_some(())).await;
}

/// A [`Cluster`] with short ways to call it. It prints the nodes' logs if the test fails.
pub struct Lab(pub Cluster);

impl Lab {
    /// Starts the nodes and waits until they have formed a cluster.
    pub async fn start(builder: Builder) -> Self {
        let started = builder.start().await;
        Self(started.unwrap_or_else(|error| panic!("{error}")))
    }

    /// A request to a node, by its name. The path may have a query.
    pub fn request(&self, method: Method, node: &str, path: &str) -> Call {
        let url = format!("{}{path}", self.node(node).url());
        Call(self.http().request(method, url).timeout(PATIENCE))
    }

    pub fn get(&self, node: &str, path: &str) -> Call {
        self.request(Method::GET, node, path)
    }

    pub fn put(&self, node: &str, path: &str) -> Call {
        self.request(Method::PUT, node, path)
    }

    pub fn post(&self, node: &str, path: &str) -> Call {
        self.request(Method::POST, node, path)
    }

    pub fn delete(&self, node: &str, path: &str) -> Call {
        self.request(Method::DELETE, node, path)
    }

    /// The JSON at a path, which must answer 200.
    pub async fn json(&self, node: &str, path: &str) -> Value {
        self.get(node, path).send().await.expect(200).json()
    }

    pub async fn status(&self, node: &str) -> Value {
        self.json(node, "/v1/status").await
    }

    /// The leader, once `node` knows of one.
    pub async fn leader(&self, node: &str) -> String {
        let known = async || Some(self.status(node).await["leader"].as_str()?.to_owned());
        eventually_some("there is a leader", known).await
    }

    /// The names of all nodes but this one.
    pub fn others(&self, node: &str) -> Vec<String> {
        let names = self.nodes().iter().map(|other| other.name().to_owned());
        names.filter(|name| name != node).collect()
    }

    /// Replaces the faults on what `node` sends, given as `{"c": {"delay_ms": 500}}`.
    pub async fn set_links(&self, node: &str, links: Value) {
        let call = self.put(node, "/v1/faults").json(json!({ "links": links }));
        call.send().await.expect_success();
    }

    /// Cuts every link to and from `node`, in place of all other faults.
    pub async fn isolate(&self, node: &str) {
        let cut = json!({ "cut": true });
        let others = self.others(node);
        let links = others.iter().map(|other| (other.clone(), cut.clone()));
        self.set_links(node, links.collect()).await;
        for other in others.iter().filter(|name| self.node(name).is_started()) {
            self.set_links(other, json!({ node: cut })).await;
        }
    }

    /// Removes the injected faults of every started node.
    pub async fn heal(&self) {
        for node in self.nodes().iter().filter(|node| node.is_started()) {
            let call = self.delete(node.name(), "/v1/faults");
            call.send().await.expect_success();
        }
    }

    /// Waits until a GET of `path` at `node` answers 200 with this body.
    pub async fn await_value(&self, node: &str, path: &str, value: &str) {
        eventually(&format!("{path} is {value:?} at {node}"), async || {
            let answer = self.get(node, path).send().await;
            answer.status == 200 && answer.body == value.as_bytes()
        })
        .await;
    }

    /// Waits until a GET of `path` at `node` answers 200 with this JSON.
    pub async fn await_json(&self, node: &str, path: &str, value: Value) {
        eventually(&format!("{path} is {value} at {node}"), async || {
            let answer = self.get(node, path).send().await;
            answer.status == 200 && answer.json() == value
        })
        .await;
    }

    /// Waits until every started node has the same digest of `space`.
    pub async fn converged(&self, space: &str) {
        let path = format!("/v1/digest/{space}");
        eventually(&format!("the digests of {space} agree"), async || {
            let mut digests = Vec::new();
            for node in self.nodes().iter().filter(|node| node.is_started()) {
                digests.push(self.json(node.name(), &path).await["digest"].take());
            }
            digests.windows(2).all(|pair| pair[0] == pair[1])
        })
        .await;
    }
}

impl Deref for Lab {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.0
    }
}

impl DerefMut for Lab {
    fn deref_mut(&mut self) -> &mut Cluster {
        &mut self.0
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for node in self.nodes() {
                eprintln!("--- log of {} ---\n{}", node.name(), node.log());
            }
        }
    }
}

/// A request that has not been sent.
#[must_use]
pub struct Call(pub reqwest::RequestBuilder);

impl Call {
    pub fn header(self, name: &str, value: &str) -> Self {
        Self(self.0.header(name, value))
    }

    /// Carries on the session of an earlier answer.
    pub fn after(self, earlier: &Answer) -> Self {
        self.header("ordo-session", earlier.header("ordo-session"))
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self(self.0.body(body.into()))
    }

    pub fn json(self, body: Value) -> Self {
        Self(self.0.json(&body))
    }

    /// The whole answer, of any status.
    pub async fn try_send(self) -> reqwest::Result<Answer> {
        let response = self.0.send().await?;
        Ok(Answer {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.bytes().await?.into(),
        })
    }

    /// The whole answer, of any status. Panics if there is none.
    pub async fn send(self) -> Answer {
        self.try_send().await.expect("the node should answer")
    }
}

/// What a node answered.
#[derive(Clone, Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
    pub body: Vec<u8>,
}

impl Answer {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text());
        self
    }

    #[track_caller]
    pub fn expect_success(self) -> Self {
        assert!(self.is_success(), "{}: {}", self.status, self.text());
        self
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        match self.headers.get(name) {
            Some(value) => value.to_str().expect("a header of text"),
            None => panic!("no {name} header with {} {}", self.status, self.text()),
        }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_slice(&self.body) {
            Ok(value) => value,
            Err(error) => panic!("{error} in {}", self.text()),
        }
    }
}
