//! A request whose body has been read, and the checks of its path and headers.
//!
//! Paths are `/v1/{route}/{space}/{key}`. They are taken apart here and not by the router, so that a
//! key is decoded exactly once and keeps its slashes and dots.

use std::borrow::Cow;

use axum::extract::FromRequest;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Method, Uri, header};
use bytes::Bytes;
use ordo_client::api::{Code, limit};
use percent_encoding::percent_decode_str;

use super::App;
use super::answer::{Refusal, names, quoted};
use super::query::{Parameter, Query};
use crate::config::SpaceConfig;
use crate::replica::{Action, Request, Write};

pub(super) struct Call {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: Bytes,
}

/// A space that the node serves.
#[derive(Clone, Copy)]
pub(super) struct Space<'a> {
    pub name: &'a str,
    pub config: &'a SpaceConfig,
}

impl<State: Sync> FromRequest<State> for Call {
    type Rejection = Refusal;

    async fn from_request(request: axum::extract::Request, _: &State) -> Result<Self, Refusal> {
        let (head, body) = request.into_parts();
        // The body is in memory already, and within its limit.
        let body = axum::body::to_bytes(body, usize::MAX).await;
        let body = body.map_err(|error| Refusal::new(Code::InvalidBody, error.to_string()))?;
        Ok(Self::new(head, body))
    }
}

impl Call {
    pub fn new(head: Parts, body: Bytes) -> Self {
        Self {
            method: head.method,
            uri: head.uri,
            headers: head.headers,
            body,
        }
    }

    /// The segment after the route's name: a space or a member.
    pub fn name(&self) -> Cow<'_, str> {
        percent_decode_str(self.segment(3)).decode_utf8_lossy()
    }

    pub fn space<'a>(&self, app: &'a App) -> Result<Space<'a>, Refusal> {
        app.space(&self.name())
    }

    pub fn key(&self) -> Result<String, Refusal> {
        let Some(key) = decode(self.segment(4)) else {
            return Err(Refusal::new(
                Code::InvalidKey,
                "the key is not percent-encoded UTF-8; write a percent sign as %25",
            ));
        };
        checked_key(key.into_owned())
    }

    fn segment(&self, index: usize) -> &str {
        let segment = self.uri.path().splitn(5, '/').nth(index);
        segment.unwrap_or_default()
    }

    pub fn query(&self, allowed: &[Parameter]) -> Result<Query, Refusal> {
        Query::parse(self.uri.query().unwrap_or_default(), allowed)
    }

    /// A header that may stand once, as ASCII text of at most `limit_bytes`.
    pub fn header(
        &self,
        name: &HeaderName,
        limit_bytes: usize,
        code: Code,
    ) -> Result<Option<&str>, Refusal> {
        let mut values = self.headers.get_all(name).iter();
        let Some(value) = values.next() else {
            return Ok(None);
        };
        match value.to_str() {
            Ok(text) if text.len() <= limit_bytes && values.next().is_none() => Ok(Some(text)),
            _ => Err(Refusal::new(
                code,
                format!("send one {name} header, of at most {limit_bytes} ASCII characters"),
            )),
        }
    }

    /// The session's token. An empty header is what a script sends before it has one.
    pub fn session(&self) -> Result<Option<&str>, Refusal> {
        let token = self.header(&names::SESSION, limit::SESSION_BYTES, Code::InvalidSession)?;
        Ok(token.filter(|token| !token.is_empty()))
    }

    /// What to ask of the replica.
    pub fn request(&self, space: Space, query: &Query, action: Action) -> Result<Request, Refusal> {
        let mut request = Request::new(space.name, action);
        request.session = self.session()?.map(str::to_owned);
        request.timeout_ms = query.timeout_ms;
        request.acks = query.acks;
        request.local = query.local;
        if let Action::Write(write) = &request.action {
            request.idempotency_key = self.idempotency_key()?;
            if !matches!(write, Write::Register { .. }) {
                self.refuse_conditions()?;
            }
        }
        Ok(request)
    }

    fn idempotency_key(&self) -> Result<Option<String>, Refusal> {
        let (name, limit_bytes) = (&names::IDEMPOTENCY_KEY, limit::IDEMPOTENCY_KEY_BYTES);
        match self.header(name, limit_bytes, Code::InvalidParameter)? {
            Some("") => Err(Refusal::new(
                Code::InvalidParameter,
                "the Idempotency-Key is empty; give each write its own, such as a UUID",
            )),
            key => Ok(key.map(str::to_owned)),
        }
    }

    /// To ignore a condition would be to make a write that the client did not ask for.
    fn refuse_conditions(&self) -> Result<(), Refusal> {
        let has = |name| self.headers.contains_key(name);
        if has(header::IF_MATCH) || has(header::IF_NONE_MATCH) {
            return Err(Refusal::new(
                Code::InvalidParameter,
                "If-Match and If-None-Match are for one register; in a transaction use `compare`",
            ));
        }
        Ok(())
    }
}

impl App {
    pub(super) fn space(&self, name: &str) -> Result<Space<'_>, Refusal> {
        let spaces = self.node.spaces();
        if let Some((name, config)) = spaces.get_key_value(name) {
            return Ok(Space { name, config });
        }
        let known: Vec<&str> = spaces.keys().map(String::as_str).collect();
        let (name, known) = (quoted(name), known.join(", "));
        let detail = format!("there is no space {name}; use one of: {known}");
        Err(Refusal::new(Code::UnknownSpace, detail))
    }
}

pub(super) fn checked_key(key: String) -> Result<String, Refusal> {
    if (1..=limit::KEY_BYTES).contains(&key.len()) {
        return Ok(key);
    }
    let (length, most) = (key.len(), limit::KEY_BYTES);
    let detail = format!("the key has {length} bytes; give one of 1 to {most}");
    Err(Refusal::new(Code::InvalidKey, detail))
}

/// Undoes percent-encoding once. A stray percent sign is an error, or two URLs would name one key
/// by accident.
pub(super) fn decode(text: &str) -> Option<Cow<'_, str>> {
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    if !text.split('%').skip(1).all(is_escape) {
        return None;
    }
    percent_decode_str(text).decode_utf8().ok()
}
