//! Registers: put, get, delete and listing.

use std::sync::Arc;

use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{HeaderName, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use ordo_client::api::{self, Code, limit};

use super::App;
use super::answer::{self, Outcome, Refusal, names, quoted};
use super::call::Call;
use super::metrics::Operation;
use super::query;
use crate::replica::{Action, Answer, Change, Compare, Contents, List, Read, Test, Value, Write};

const DEFAULT_PAGE_KEYS: usize = 1000;
const ETAGS_BYTES: usize = 4096;

/// Whether [`one`] answers this request.
pub(super) fn is_for_one(head: &Parts) -> bool {
    let rest = head.uri.path().strip_prefix("/v1/kv/");
    rest.is_some_and(|rest| rest.contains('/'))
        && matches!(
            head.method,
            Method::GET | Method::HEAD | Method::PUT | Method::DELETE
        )
}

/// Gets, puts or deletes one register.
pub(super) async fn one(app: &App, call: Call) -> Outcome {
    if call.method.is_safe() {
        get(app, call).await
    } else {
        change(app, call).await
    }
}

pub(super) async fn routed(State(app): State<Arc<App>>, call: Call) -> Outcome {
    one(&app, call).await
}

async fn get(app: &App, call: Call) -> Outcome {
    let (space, query) = (call.space(app)?, call.query(query::DATA)?);
    let request = call.request(space, &query, Action::Read(Read::Register(call.key()?)))?;
    let if_match = Tags::of(&call, &header::IF_MATCH)?;
    let if_none_match = Tags::of(&call, &header::IF_NONE_MATCH)?;
    let reply = app.execute(space, Operation::Get, request).await;
    Ok(answer::reply(reply, |answer| match answer {
        Answer::Value(Some(value)) => {
            if if_match.is_some_and(|tags| !tags.include(&value)) {
                let detail = "the key has another ETag than If-Match names; read it without";
                return Err(Refusal::new(Code::ConditionFailed, detail));
            }
            let etag = answer::etag(value.version);
            let mut response = if if_none_match.is_some_and(|tags| tags.include(&value)) {
                StatusCode::NOT_MODIFIED.into_response()
            } else {
                contents(value.contents, call.method == Method::HEAD)
            };
            answer::set(&mut response, &header::ETAG, etag);
            Ok(response)
        }
        Answer::Value(None) => {
            let detail = format!("space {} has no key {}", space.name, quoted(&call.key()?));
            Err(Refusal::new(Code::NotFound, detail))
        }
        _ => Err(Refusal::mismatch()),
    }))
}

fn contents(contents: Contents, is_head: bool) -> Response {
    let length = contents.value.len();
    let mut response = answer::typed("application/octet-stream", contents.value);
    if let Some(content_type) = contents.content_type {
        answer::set(&mut response, &header::CONTENT_TYPE, content_type);
    }
    // A stored page is shown with no script, and with no share in this node's origin.
    let policy = "sandbox; default-src 'none'";
    answer::set_static(&mut response, header::CONTENT_SECURITY_POLICY, policy);
    let headers = response.headers_mut();
    if let Some(ttl_ms) = contents.ttl_ms {
        headers.insert(&names::TTL_MS, ttl_ms.into());
    }
    if is_head {
        headers.insert(header::CONTENT_LENGTH, length.into());
    }
    response
}

async fn change(app: &App, mut call: Call) -> Outcome {
    let is_put = call.method == Method::PUT;
    let (operation, parameters) = if is_put {
        (Operation::Put, query::PUT)
    } else {
        (Operation::Delete, query::DATA)
    };
    let (space, query, key) = (call.space(app)?, call.query(parameters)?, call.key()?);
    let contents = if is_put {
        let (name, limit_bytes) = (&header::CONTENT_TYPE, limit::CONTENT_TYPE_BYTES);
        let content_type = call.header(name, limit_bytes, Code::InvalidParameter)?;
        let content_type = content_type.filter(|text| !text.is_empty());
        Some(Contents {
            content_type: content_type.map(str::to_owned),
            value: std::mem::take(&mut call.body),
            ttl_ms: query.ttl_ms,
        })
    } else {
        None
    };
    let only_if = conditions(&call, &key)?;
    let change = Change { key, contents };
    let write = Action::Write(Write::Register { change, only_if });
    let request = call.request(space, &query, write)?;
    let reply = app.execute(space, operation, request).await;
    Ok(answer::reply(reply, |answer| {
        let Answer::Written(written) = answer else {
            return Err(Refusal::mismatch());
        };
        let mut response = answer::no_content();
        let etag = answer::describe_write(&mut response, &written);
        if is_put {
            answer::set(&mut response, &header::ETAG, etag);
        }
        Ok(response)
    }))
}

fn conditions(call: &Call, key: &str) -> Result<Vec<Compare>, Refusal> {
    let present = Tags::of(call, &header::IF_MATCH)?.map(|tags| match tags {
        Tags::Any => Test::Exists(true),
        Tags::Listed(etags) => Test::EtagIn(etags),
    });
    let absent = Tags::of(call, &header::IF_NONE_MATCH)?.map(|tags| match tags {
        Tags::Any => Test::Exists(false),
        Tags::Listed(etags) => Test::EtagNotIn(etags),
    });
    let compare = |test| Compare {
        key: key.to_owned(),
        test,
    };
    Ok(present.into_iter().chain(absent).map(compare).collect())
}

/// What `If-Match` or `If-None-Match` names.
enum Tags {
    Any,
    /// Without their quotes.
    Listed(Vec<String>),
}

impl Tags {
    fn of(call: &Call, name: &HeaderName) -> Result<Option<Self>, Refusal> {
        let text = match call.header(name, ETAGS_BYTES, Code::InvalidParameter)? {
            None => return Ok(None),
            Some("*") => return Ok(Some(Self::Any)),
            Some(text) => text,
        };
        let mut etags = Vec::new();
        for tag in text.split(',').map(str::trim) {
            if matches!(tag, "" | "*") {
                let detail = format!("{name} must be `*` or ETags, not {}", quoted(text));
                return Err(Refusal::new(Code::InvalidParameter, detail));
            }
            // RFC 9110 lets a weak tag match for If-None-Match only.
            let tag = match tag.strip_prefix("W/") {
                Some(weak) if name == header::IF_NONE_MATCH => weak,
                _ => tag,
            };
            etags.push(unquoted(tag));
        }
        Ok(Some(Self::Listed(etags)))
    }

    fn include(&self, value: &Value) -> bool {
        match self {
            Self::Any => true,
            Self::Listed(etags) => etags.contains(&value.version.to_string()),
        }
    }
}

/// An `ETag` may come without its quotes, as JSON answers give it and as shells leave it.
pub(super) fn unquoted(etag: &str) -> String {
    let inner = etag.strip_prefix('"');
    let inner = inner.and_then(|rest| rest.strip_suffix('"'));
    inner.unwrap_or(etag).to_owned()
}

pub(super) async fn list(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let (space, query) = (call.space(&app)?, call.query(query::LIST)?);
    let list = List {
        prefix: query.prefix.clone(),
        after: query.after.clone(),
        limit: query.limit.unwrap_or(DEFAULT_PAGE_KEYS),
        values: query.values,
        part: None,
    };
    let request = call.request(space, &query, Action::Read(Read::List(list)))?;
    let reply = app.execute(space, Operation::List, request).await;
    Ok(answer::reply(reply, |answer| {
        let Answer::Listing(listing) = answer else {
            return Err(Refusal::mismatch());
        };
        let mut page = api::Listing::default();
        let mut entries = Vec::new();
        for (key, value) in listing.entries {
            entries.extend(value.map(|value| answer::entry(key.clone(), value)));
            page.keys.push(key);
        }
        page.entries = query.values.then_some(entries);
        page.more = listing.more;
        page.position = Some(listing.position).filter(|position| !position.is_empty());
        Ok(answer::json(&page))
    }))
}
