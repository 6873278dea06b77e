//! Answers: JSON, problems, and the headers that go with data.

use std::fmt::{Display, Write as _};

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::{Bytes, BytesMut};
use ordo_client::api::{self, Code, Problem};
use serde::Serialize;

use crate::replica::{Answer, Reply, Value, Written};

/// The API's own headers, parsed once.
pub(super) mod names {
    use axum::http::HeaderName;
    use ordo_client::api::header;

    pub static SESSION: HeaderName = HeaderName::from_static(header::SESSION);
    pub static CLASS: HeaderName = HeaderName::from_static(header::CLASS);
    pub static UPDATE: HeaderName = HeaderName::from_static(header::UPDATE);
    pub static REPEATED: HeaderName = HeaderName::from_static(header::REPEATED);
    pub static TTL_MS: HeaderName = HeaderName::from_static(header::TTL_MS);
    pub static POSITION: HeaderName = HeaderName::from_static(header::POSITION);
    pub static NODE: HeaderName = HeaderName::from_static(header::NODE);
    pub static IDEMPOTENCY_KEY: HeaderName = HeaderName::from_static(header::IDEMPOTENCY_KEY);
    pub static LAST_EVENT_ID: HeaderName = HeaderName::from_static(header::LAST_EVENT_ID);
}

pub(super) const PROBLEM_JSON: &str = "application/problem+json";

/// What a handler gives.
pub(super) type Outcome = Result<Response, Refusal>;

/// A problem on its way to the client. Its response carries the [`Code`] as an extension.
#[derive(Debug)]
pub(super) struct Refusal(pub Problem);

impl Refusal {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self(Problem::new(code, detail))
    }

    /// The answer does not fit the request, which only a peer of another version can cause.
    pub fn mismatch() -> Self {
        Self::new(
            Code::OutcomeUnknown,
            "a node's answer could not be understood; check that all nodes run the same version",
        )
    }

    /// The problem as JSON, with the title that RFC 9457 suggests.
    pub fn to_json(&self) -> String {
        #[derive(Serialize)]
        struct Titled<'a> {
            title: Option<&'static str>,
            #[serde(flatten)]
            problem: &'a Problem,
        }
        to_json(&Titled {
            title: self.status().canonical_reason(),
            problem: &self.0,
        })
    }

    fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.0.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        Self(problem)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = typed(PROBLEM_JSON, self.to_json());
        *response.status_mut() = self.status();
        response.extensions_mut().insert(self.0.code);
        match self.0.status {
            401 => set_static(&mut response, header::WWW_AUTHENTICATE, "Bearer"),
            503 => set_static(&mut response, header::RETRY_AFTER, "1"),
            _ => {}
        }
        response
    }
}

/// A client's words, quoted for a message and cut to a readable length.
pub(super) fn quoted(text: &str) -> String {
    format!("`{}`", shortened(text, 64))
}

pub(super) fn shortened(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

pub(super) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("the API's types have only strings as map keys")
}

pub(super) fn json(value: &impl Serialize) -> Response {
    typed("application/json", to_json(value))
}

/// A 200 with a body that no browser may take for anything else.
pub(super) fn typed(content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    set_static(&mut response, header::CONTENT_TYPE, content_type);
    set_static(&mut response, header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    response
}

pub(super) fn no_content() -> Response {
    StatusCode::NO_CONTENT.into_response()
}

pub(super) fn set_static(response: &mut Response, name: HeaderName, value: &'static str) {
    let value = HeaderValue::from_static(value);
    response.headers_mut().insert(name, value);
}

/// Sets a header without copying. Text that cannot stand in a header is left out.
pub(super) fn set(response: &mut Response, name: &HeaderName, value: impl Into<Bytes>) {
    if let Ok(value) = HeaderValue::from_maybe_shared(value.into()) {
        response.headers_mut().insert(name, value);
    }
}

/// An update's id in quotes.
pub(super) fn etag(id: impl Display) -> Bytes {
    let mut text = BytesMut::with_capacity(40);
    let _ = write!(text, "\"{id}\"");
    text.freeze()
}

/// Names a write's update and class, and gives the `ETag` of whatever it put.
pub(super) fn describe_write(response: &mut Response, written: &Written) -> Bytes {
    let etag = etag(written.id);
    set(response, &names::UPDATE, etag.slice(1..etag.len() - 1));
    set_static(response, names::CLASS.clone(), written.class.name());
    if written.repeated {
        set_static(response, names::REPEATED.clone(), "true");
    }
    etag
}

/// The response to a reply, with the session's token whether it went well or not.
pub(super) fn reply(reply: Reply, render: impl FnOnce(Answer) -> Outcome) -> Response {
    let outcome = reply.result.map_err(Refusal).and_then(render);
    let mut response = outcome.into_response();
    if let Some(token) = reply.session {
        set(&mut response, &names::SESSION, token);
    }
    response
}

/// Hands a client's token back with a problem that made no new one, unless the token was at fault.
pub(super) fn keep_session(response: &mut Response, code: Code, token: Option<HeaderValue>) {
    if let Some(token) = token
        && !matches!(code, Code::InvalidSession | Code::SessionLost)
    {
        let session = response.headers_mut().entry(&names::SESSION);
        session.or_insert(token);
    }
}

pub(super) fn entry(key: String, value: Value) -> api::Entry {
    let mut entry = api::Entry::default();
    entry.key = key;
    (entry.value, entry.value_base64) = api::encode_value(&value.contents.value);
    entry.content_type = value.contents.content_type;
    entry.etag = value.version.to_string();
    entry.ttl_ms = value.contents.ttl_ms;
    entry
}
