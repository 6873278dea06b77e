//! Requests that one node carries out for another, over the peer links.
//!
//! A *forwarded* request is for keys that the first node does not hold. It suffers injected faults
//! like any other traffic. A request with `Ordo-Node` is the web page looking at another node, so it
//! passes them by. Neither travels further than one hop.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{self, HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::Response;
use bytes::Bytes;
use futures_util::FutureExt;
use ordo_client::api::{Code, Problem};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Server;
use super::answer::{Outcome, Refusal, names, quoted, to_json};
use super::query::Query;
use crate::node::Handle;
use crate::peer::CallError;
use crate::replica::{Action, Answer, Reply, Request};

/// How long after the request's own timeout its answer may still be on the way back.
const RETURN_TRIP: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
enum Errand {
    /// Answered with a [`DataReply`].
    Data(Request),
    /// Answered with an [`HttpReply`].
    Http {
        method: String,
        target: String,
        headers: Headers,
        body: Bytes,
    },
}

#[derive(Serialize, Deserialize)]
struct DataReply {
    session: Option<String>,
    /// A problem travels as JSON, in which its code keeps its meaning from one version to the next.
    result: Result<Answer, String>,
}

#[derive(Serialize, Deserialize)]
struct HttpReply {
    status: u16,
    headers: Headers,
    body: Bytes,
}

#[derive(Serialize, Deserialize)]
struct Headers(Vec<(String, Vec<u8>)>);

impl Headers {
    fn pack(headers: &HeaderMap) -> Self {
        let pairs = headers.iter();
        let pairs = pairs.map(|(name, value)| (name.to_string(), value.as_bytes().to_vec()));
        Self(pairs.collect())
    }

    fn unpack(self) -> Option<HeaderMap> {
        let mut headers = HeaderMap::new();
        for (name, value) in self.0 {
            let name = HeaderName::try_from(name).ok()?;
            let value = HeaderValue::try_from(value).ok()?;
            headers.try_append(name, value).ok()?;
        }
        Some(headers)
    }
}

/// Has `holder` answer a request about keys that it holds.
pub(super) async fn forward(node: &Handle, holder: &str, request: Request) -> Reply {
    let is_read = matches!(request.action, Action::Read(_));
    let timeout_ms = request.timeout_ms;
    match send::<DataReply>(node, holder, Errand::Data(request), is_read, timeout_ms).await {
        Ok(DataReply { session, result }) => {
            let problem = |json: String| serde_json::from_str(&json);
            let result = result.map_err(|json| problem(json).unwrap_or(Refusal::mismatch().0));
            Reply { session, result }
        }
        Err(problem) => problem.into(),
    }
}

/// Carries a request out at the node that its `Ordo-Node` names.
pub(super) async fn carry_out_elsewhere(server: &Server, mut head: Parts, body: Bytes) -> Outcome {
    let node = &server.app.node;
    let name = head.headers.remove(&names::NODE);
    let name = name.as_ref().map(HeaderValue::as_bytes).unwrap_or_default();
    let name = String::from_utf8_lossy(name).into_owned();
    if name == node.name() {
        return Ok(server.route(head, body).await);
    }
    let is_read = head.method.is_safe();
    if !is_read {
        server.app.check_faults_allowed("write with Ordo-Node")?;
    }
    if is_stream(head.uri.path()) {
        let detail = "Ordo-Node does not work for a watch or a backup; ask that node itself";
        return Err(Refusal::new(Code::InvalidParameter, detail));
    }
    let status = node.inspect(|replica| replica.status()).await?;
    if !status.peers.contains_key(&name) && !status.members.contains_key(&name) {
        let detail = format!("Ordo-Node must name a member, not {}", quoted(&name));
        return Err(Refusal::new(Code::InvalidParameter, detail));
    }
    let timeout_ms = Query::timeout_ms_in(head.uri.query().unwrap_or_default())?;
    head.headers.remove(header::AUTHORIZATION);
    head.headers.remove(header::COOKIE);
    let errand = Errand::Http {
        method: head.method.to_string(),
        target: head.uri.to_string(),
        headers: Headers::pack(&head.headers),
        body,
    };
    let reply: HttpReply = send(node, &name, errand, is_read, timeout_ms).await?;
    let mut response = Response::new(Body::from(reply.body));
    *response.status_mut() = StatusCode::from_u16(reply.status).map_err(|_| Refusal::mismatch())?;
    *response.headers_mut() = reply.headers.unpack().ok_or_else(Refusal::mismatch)?;
    Ok(response)
}

fn is_stream(path: &str) -> bool {
    path.starts_with("/v1/watch/") || path == "/v1/backup"
}

async fn send<Returned: DeserializeOwned>(
    node: &Handle,
    to: &str,
    errand: Errand,
    is_read: bool,
    timeout_ms: u64,
) -> Result<Returned, Problem> {
    let through_faults = matches!(errand, Errand::Data(_));
    let timeout = Duration::from_millis(timeout_ms) + RETURN_TRIP;
    let returned = node.call(to, pack(&errand), through_faults, timeout).await;
    match returned.map(|bytes| postcard::from_bytes(&bytes)) {
        Ok(Ok(returned)) => Ok(returned),
        Ok(Err(_)) | Err(CallError::Unknown) if !is_read => Err(Problem::new(
            Code::OutcomeUnknown,
            format!(
                "node {to} was sent the write and did not confirm it, so it may still happen; \
                 read to find out, or repeat it with the same Idempotency-Key"
            ),
        )),
        _ => Err(Problem::new(
            Code::MemberUnavailable,
            format!("node {to} did not answer; try again, or ask it directly"),
        )),
    }
}

fn pack(message: &impl Serialize) -> Bytes {
    postcard::to_stdvec(message).unwrap_or_default().into()
}

/// Runs the errands of peers. One that makes no sense gets an empty answer.
pub(super) fn answer_peers(server: &Arc<Server>) {
    // The node keeps the handler, and the server keeps the node.
    let weak = Arc::downgrade(server);
    server.app.node.serve_calls(move |payload| {
        let server = weak.upgrade();
        let answered = async move { run(&*server?, postcard::from_bytes(&payload).ok()?).await };
        answered.map(Option::unwrap_or_default).boxed()
    });
}

async fn run(server: &Server, errand: Errand) -> Option<Bytes> {
    match errand {
        Errand::Data(request) => {
            let Reply { session, result } = server.app.node.request(request).await;
            let result = result.map_err(|problem| to_json(&problem));
            Some(pack(&DataReply { session, result }))
        }
        Errand::Http {
            method,
            target,
            headers,
            body,
        } => {
            let request = http::Request::builder().method(&*method).uri(target);
            let (mut head, ()) = request.body(()).ok()?.into_parts();
            head.headers = headers.unpack()?;
            if is_stream(head.uri.path()) {
                return None;
            }
            let session = head.headers.get(&names::SESSION).cloned();
            let mut response = server.route(head, body).await;
            server.finish(&mut response, session);
            let (head, body) = response.into_parts();
            Some(pack(&HttpReply {
                status: head.status.as_u16(),
                headers: Headers::pack(&head.headers),
                body: axum::body::to_bytes(body, usize::MAX).await.ok()?,
            }))
        }
    }
}
