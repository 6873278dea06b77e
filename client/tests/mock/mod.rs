//! A node that plays a script: one reply for each request, and the last reply from then on.

#![allow(dead_code, reason = "each test file uses its own part")]

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncBufReadExt as _, AsyncReadExt as _, AsyncWriteExt as _, BufReader};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

/// What a node does once it has read a request.
#[derive(Clone)]
pub enum Reply {
    /// Sends these bytes and closes the connection.
    Send(String),
    /// Keeps the connection open and says nothing.
    Hang,
    /// Confirms a write, with the request's session token and one more `+`.
    ExtendSession,
}

pub fn hang_up() -> Reply {
    Reply::Send(String::new())
}

/// An answer whose body ends with the connection. Each of `headers` ends in CRLF.
pub fn answer(status: u16, headers: &str, body: &str) -> Reply {
    Reply::Send(format!(
        "HTTP/1.1 {status} X\r\nconnection: close\r\n{headers}\r\n{body}"
    ))
}

pub fn written(session: &str) -> Reply {
    let headers = format!("ordo-update: 1-1\r\nordo-session: {session}\r\n");
    answer(200, &headers, r#"{"update": "1-1"}"#)
}

pub fn problem_json(status: u16, code: &str) -> String {
    format!(r#"{{"status": {status}, "code": "{code}", "detail": "it is {code}"}}"#)
}

pub fn problem(status: u16, code: &str) -> Reply {
    answer(status, "", &problem_json(status, code))
}

#[derive(Clone, Debug)]
pub struct Seen {
    pub target: String,
    headers: BTreeMap<String, String>,
}

impl Seen {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }
}

pub struct Mock {
    pub url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
    _port: Option<TcpSocket>,
}

impl Mock {
    pub async fn start(script: impl Into<Vec<Reply>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mock = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            seen: Arc::default(),
            _port: None,
        };
        let (script, seen) = (script.into(), Arc::clone(&mock.seen));
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(serve(stream, script.clone(), Arc::clone(&seen)));
            }
        });
        mock
    }

    /// A port that is ours, and refuses connections.
    pub fn down() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        Self {
            url: format!("http://{}", socket.local_addr().unwrap()),
            seen: Arc::default(),
            _port: Some(socket),
        }
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    /// One header of each request so far, or `-` where it was missing.
    pub fn headers(&self, name: &str) -> Vec<String> {
        let header = |seen: &Seen| seen.header(name).unwrap_or("-").to_owned();
        self.seen().iter().map(header).collect()
    }
}

async fn serve(stream: TcpStream, script: Vec<Reply>, seen: Arc<Mutex<Vec<Seen>>>) -> Option<()> {
    let mut lines = BufReader::new(stream).lines();
    let target = lines.next_line().await.ok()??.split(' ').nth(1)?.to_owned();
    let mut headers = BTreeMap::new();
    while let Some((name, value)) = lines.next_line().await.ok()??.split_once(": ") {
        headers.insert(name.to_lowercase(), value.to_owned());
    }
    let request = Seen { target, headers };
    let length = request.header("content-length").unwrap_or("0");
    let mut stream = lines.into_inner();
    stream
        .read_exact(&mut vec![0; length.parse().ok()?])
        .await
        .ok()?;

    let mut reply = {
        let mut seen = seen.lock().unwrap();
        seen.push(request.clone());
        script[seen.len().min(script.len()) - 1].clone()
    };
    if let Reply::ExtendSession = reply {
        reply = written(&format!(
            "{}+",
            request.header("ordo-session").unwrap_or("")
        ));
    }
    match reply {
        Reply::Send(text) => stream.write_all(text.as_bytes()).await.ok(),
        _ => std::future::pending().await,
    }
}
