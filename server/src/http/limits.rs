//! Bounds on the work in flight. Past one, the answer is an immediate 503: nothing queues here.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use ordo_client::api::{Code, limit};
use rustix::process::{Resource, getrlimit};

use super::access::is_open;
use super::answer::Refusal;

const CONNECTIONS: usize = 8192;
const REQUESTS: usize = 4096;
const WATCHERS: usize = 1024;
const BACKUPS: usize = 2;
const BODY_BYTES: usize = 256 << 20;
/// Connections past the limit that are kept just long enough to be told so.
const REFUSALS: usize = 32;
/// Descriptors that clients can never take from the log, the peers and the refusals.
const RESERVED_FILES: usize = 160;
/// A smaller answer is no more than the connection's own buffers, and is not counted.
const SMALL_ANSWER_BYTES: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Limits {
    pub connections: Budget,
    pub refusals: Budget,
    pub requests: Budget,
    pub watchers: Budget,
    pub backups: Budget,
    pub body_bytes: Budget,
}

impl Limits {
    /// The stated limits, or lower ones if the process may not open that many files.
    pub fn for_this_process() -> Self {
        let files = getrlimit(Resource::Nofile).current;
        let files = files.and_then(|files| usize::try_from(files).ok());
        let files = files.unwrap_or(usize::MAX);
        let connections = files.saturating_sub(RESERVED_FILES).clamp(16, CONNECTIONS);
        Self {
            connections: Budget::new("connections", connections),
            refusals: Budget::new("connections", REFUSALS),
            requests: Budget::new("requests in flight", REQUESTS.min(connections * 3 / 4)),
            watchers: Budget::new("watchers", WATCHERS.min(connections / 2)),
            backups: Budget::new("backups at once", BACKUPS),
            body_bytes: Budget::new("bytes of bodies in flight", BODY_BYTES),
        }
    }

    /// A place for one request. Probes need none, or a busy node would be taken for a dead one.
    pub fn admit(&self, path: &str) -> Result<Share, Refusal> {
        let is_probe = is_open(path) || path == "/metrics";
        self.requests.take(usize::from(!is_probe))
    }

    /// Reads a whole body. Bytes count as they arrive, so merely announcing them costs nothing.
    pub async fn read_body(
        &self,
        path: &str,
        body: &mut Incoming,
    ) -> Result<(Bytes, Option<Share>), Refusal> {
        if body.is_end_stream() {
            return Ok((Bytes::new(), None));
        }
        let limit_bytes = match path {
            _ if path.starts_with("/v1/kv/") => limit::VALUE_BYTES,
            _ if path.starts_with("/v1/txn/") => limit::TXN_BYTES,
            _ => limit::JSON_BYTES,
        };
        let mut reading = pin!(self.collect(body, limit_bytes));
        // Most bodies arrive with their head, and need no timer.
        let (bytes, share) = match reading.as_mut().now_or_never() {
            Some(read) => read?,
            None => {
                let read = tokio::time::timeout(BODY_TIMEOUT, reading).await;
                read.map_err(|_| {
                    let detail = "the body took over 30 seconds to arrive; send it again";
                    Refusal::new(Code::SlowRequest, detail)
                })??
            }
        };
        Ok((bytes, Some(share)))
    }

    async fn collect(
        &self,
        body: &mut Incoming,
        limit_bytes: usize,
    ) -> Result<(Bytes, Share), Refusal> {
        let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        if announced > limit_bytes {
            return Err(too_large("the body", limit_bytes));
        }
        let mut share = self.body_bytes.take(0)?;
        // A copy, because a slice would keep the connection's buffer alive as long as the value.
        let mut bytes = Vec::with_capacity(announced.min(SMALL_ANSWER_BYTES));
        while !body.is_end_stream()
            && let Some(frame) = body.frame().await
        {
            let frame = frame.map_err(|_| {
                let detail = "the body is cut short or badly chunked; send it again";
                Refusal::new(Code::InvalidBody, detail)
            })?;
            let chunk = frame.into_data().unwrap_or_default();
            if bytes.len() + chunk.len() > limit_bytes {
                return Err(too_large("the body", limit_bytes));
            }
            share.grow(chunk.len())?;
            bytes.extend_from_slice(&chunk);
        }
        Ok((bytes.into_boxed_slice().into(), share))
    }

    /// Counts a large answer until the client has taken it. A write's answer is never withheld,
    /// because a 503 says that nothing happened.
    pub fn hold(&self, response: Response, is_read: bool) -> Response {
        let size = response.body().size_hint().exact().unwrap_or(0) as usize;
        if size <= SMALL_ANSWER_BYTES {
            return response;
        }
        let mut share = match self.body_bytes.take(size) {
            Ok(share) => Some(share),
            Err(refusal) if is_read => return refusal.into_response(),
            Err(_) => return response,
        };
        let (mut head, body) = response.into_parts();
        let length = axum::http::header::CONTENT_LENGTH;
        head.headers.insert(length, size.into());
        let body = body.map_frame(move |frame| {
            frame.map_data(|bytes| {
                let _share = share.take();
                Bytes::from_owner(Held { bytes, _share })
            })
        });
        Response::from_parts(head, Body::new(body))
    }
}

pub(super) fn too_large(what: &str, limit_bytes: usize) -> Refusal {
    let detail = format!("{what} has more than {limit_bytes} bytes; send less at once");
    Refusal::new(Code::TooLarge, detail)
}

struct Held {
    bytes: Bytes,
    _share: Option<Share>,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// An amount of something, to be shared out.
#[derive(Clone)]
pub(super) struct Budget(Arc<Counted>);

struct Counted {
    what: &'static str,
    most: usize,
    used: AtomicUsize,
}

impl Budget {
    fn new(what: &'static str, most: usize) -> Self {
        let used = AtomicUsize::new(0);
        Self(Arc::new(Counted { what, most, used }))
    }

    pub fn used(&self) -> usize {
        self.0.used.load(Ordering::Relaxed)
    }

    pub fn take(&self, amount: usize) -> Result<Share, Refusal> {
        let mut share = Share {
            budget: self.clone(),
            amount: 0,
        };
        share.grow(amount)?;
        Ok(share)
    }
}

/// A part of a budget, which is given back on drop.
pub(super) struct Share {
    budget: Budget,
    amount: usize,
}

impl Share {
    fn grow(&mut self, amount: usize) -> Result<(), Refusal> {
        let Counted { what, most, used } = &*self.budget.0;
        let fits = |used: usize| used.checked_add(amount).filter(|sum| sum <= most);
        let taken = used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, fits);
        if taken.is_err() {
            let detail = format!(
                "this node is at its limit of {most} {what}; try again soon, or ask another node"
            );
            return Err(Refusal::new(Code::Overloaded, detail));
        }
        self.amount += amount;
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.budget.0.used.fetch_sub(self.amount, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_large_answer_counts_until_its_bytes_are_gone_and_only_reads_are_withheld() {
        let mut limits = Limits::for_this_process();
        limits.body_bytes = Budget::new("bytes", 150_000);
        let large = || Response::new(Body::from(vec![0; 100_000]));

        let mut body = limits.hold(large(), true).into_body();
        let unsent = body.frame().await;
        drop(body);
        assert_eq!(limits.hold(large(), true).status(), 503);
        assert_eq!(limits.hold(large(), false).status(), 200);

        drop(unsent);
        assert_eq!(limits.body_bytes.used(), 0);
    }
}
