//! HTTP below the client library: bytes on a socket, event streams, and the form of a problem.

#![allow(dead_code, reason = "each test file uses its own part")]

use std::net::SocketAddr;

use reqwest::header::{HeaderMap, HeaderName};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::common::{Answer, Call, PATIENCE};

impl Answer {
    /// Checks that this is a well-formed problem of that status and code.
    #[track_caller]
    pub fn expect_problem(self, status: u16, code: &str) -> Self {
        let answer = self.expect(status);
        assert_eq!(answer.header("content-type"), "application/problem+json");
        let problem = answer.json();
        assert_eq!(problem["code"], code, "{problem}");
        assert_eq!(problem["status"], status);
        assert!((10..800).contains(&answer.detail().len()), "{problem}");
        answer
    }

    #[track_caller]
    pub fn detail(&self) -> String {
        self.json()["detail"].as_str().expect("a detail").to_owned()
    }
}

/// Opens a connection and sends these bytes.
pub async fn begin(address: SocketAddr, bytes: impl AsRef<[u8]>) -> TcpStream {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(bytes.as_ref()).await.unwrap();
    stream
}

/// All that the node sends until it closes the connection.
pub async fn rest(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    let read = tokio::time::timeout(PATIENCE, stream.read_to_end(&mut bytes)).await;
    read.expect("the node should close the connection").unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The answer on a connection that the node closes after it.
pub async fn answer(stream: TcpStream) -> Answer {
    let text = rest(stream).await;
    let (head, body) = text.split_once("\r\n\r\n").expect("a whole head");
    let mut headers = HeaderMap::new();
    for (name, value) in head.lines().filter_map(|line| line.split_once(": ")) {
        headers.append(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
    }
    Answer {
        status: head[9..12].parse().unwrap(),
        headers,
        body: body.into(),
    }
}

/// Sends a request line such as `GET /a/../b` exactly as it is written.
pub async fn verbatim(address: SocketAddr, line: &str, body: &str) -> Answer {
    let length = body.len();
    let head = format!("{line} HTTP/1.1\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n");
    answer(begin(address, head + body).await).await
}

/// An open watch.
pub struct Watch {
    response: reqwest::Response,
    unread: Vec<u8>,
}

/// A server-sent event that has data.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Event {
    pub id: String,
    pub name: Option<String>,
    pub data: Value,
}

impl Watch {
    pub async fn open(call: Call) -> Self {
        let response = call.0.send().await.unwrap();
        if response.status() != 200 {
            panic!("{}", response.text().await.unwrap());
        }
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        let unread = Vec::new();
        Self { response, unread }
    }

    pub fn start(&self) -> &str {
        self.response.headers()["ordo-position"].to_str().unwrap()
    }

    /// The next event, or `None` once the stream has ended in good order.
    pub async fn next(&mut self) -> Option<Event> {
        let mut event = Event::default();
        loop {
            let line = self.line().await?;
            match line.trim_end().split_once(": ") {
                Some(("id", id)) => event.id = id.to_owned(),
                Some(("event", name)) => event.name = Some(name.to_owned()),
                Some(("data", data)) => event.data = serde_json::from_str(data).unwrap(),
                None if !event.data.is_null() => return Some(event),
                _ => {}
            }
        }
    }

    /// The keys of the next `count` events.
    pub async fn keys(&mut self, count: usize) -> Vec<String> {
        let mut keys = Vec::new();
        for _ in 0..count {
            let event = self.next().await.expect("another event");
            keys.push(event.data["key"].as_str().expect("a change").to_owned());
        }
        keys
    }

    async fn line(&mut self) -> Option<String> {
        use std::io::BufRead;
        while !self.unread.contains(&b'\n') {
            let chunk = self.response.chunk().await.unwrap()?;
            self.unread.extend_from_slice(&chunk);
        }
        let mut line = String::new();
        let length = self.unread.as_slice().read_line(&mut line).unwrap();
        self.unread.drain(..length);
        Some(line)
    }
}
