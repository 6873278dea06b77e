//! Tries a request at one node after another, and works out what can be said of its outcome.
//!
//! A call starts at the node that last answered. An attempt ends in an answer, in a refusal that
//! any node would give, or in a failure that another node might not have. After such a failure the
//! call moves on, round after round, until its time is up. It stops early if a whole round finds
//! nobody listening and no write is in doubt. While other nodes remain in the round, an attempt gets
//! half of the time left, so that a node that is cut off cannot use it all.
//!
//! Doubt is never taken back: once an attempt may have written, only a success settles the call.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use reqwest::header::{HeaderValue, RETRY_AFTER};
use reqwest::{Method, StatusCode};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::Error;
use crate::api::{Code, Problem, header};
use crate::request::{Answer, Request};
use crate::session::Turn;
use crate::transport::Silence;

/// Nodes remember an idempotency key for five minutes. The last one is a margin.
const RETRY_WINDOW: Duration = Duration::from_secs(4 * 60);
/// A retry with less time than this could only turn a clean refusal into doubt.
const SHORTEST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_ATTEMPT: Duration = Duration::from_secs(60);
/// How long a node has to answer after its own timeout, which tells more than hanging up would.
const GRACE: Duration = Duration::from_secs(1);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// How one attempt failed.
enum Failure {
    Silent(Silence),
    /// One of Ordo's errors, and its `Retry-After`.
    Problem(Problem, Option<Duration>),
    /// An error from something else, such as a proxy. It may have passed the request on.
    Foreign(reqwest::StatusCode),
}

impl<E: Into<Silence>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Silent(error.into())
    }
}

/// What the failed attempts of one call add up to.
#[derive(Default)]
struct Record {
    /// When the first attempt that may have written began, and how it ended.
    doubt: Option<(Instant, String)>,
    /// The latest error from a node that was reached.
    refusal: Option<Error>,
    /// What became of the nodes that gave no answer in this round.
    silences: Vec<String>,
    /// Whether this round has met a failure that may pass.
    hopeful: bool,
    retry_after: Duration,
}

impl Record {
    /// Takes note of a failure, and says whether another attempt could do better.
    fn note(&mut self, failure: Failure, node: &str, write_began: Option<Instant>) -> bool {
        let (doubt, go_on) = match failure {
            Failure::Silent(Silence::NotSent(cause)) => {
                self.silences.push(format!("{node}: {cause}"));
                (None, true)
            }
            Failure::Silent(Silence::Lost(cause)) => {
                self.silences.push(format!("{node}: {cause}"));
                self.hopeful = true;
                (Some(cause), true)
            }
            Failure::Problem(problem, retry_after) => {
                let passing = problem.status >= 500;
                let local = matches!(problem.code, Code::NotHeld | Code::PositionGone);
                let doubt = (passing && problem.status != 503).then(|| problem.detail.clone());
                self.hopeful |= passing;
                self.retry_after = self.retry_after.max(retry_after.unwrap_or_default());
                self.refusal = Some(Error::Refused(problem));
                (doubt, passing || local)
            }
            Failure::Foreign(status) => {
                self.hopeful |= status.is_server_error();
                self.refusal = Some(Error::BadAnswer(format!("{node} answered {status}")));
                let doubt = !status.is_client_error();
                (doubt.then(|| format!("it answered {status}")), true)
            }
        };
        if let (Some(began), Some(cause)) = (write_began, doubt) {
            self.doubt
                .get_or_insert_with(|| (began, format!("{node}: {cause}")));
        }
        go_on
    }

    fn into_error(self, request: &Request) -> Error {
        match (self.doubt, self.refusal) {
            (Some((_, cause)), Some(later)) if !cause.ends_with(&later.to_string()) => {
                request.unknown(format!("{cause}; another attempt got: {later}"))
            }
            (Some((_, cause)), _) => request.unknown(cause),
            (None, Some(refusal)) => refusal,
            (None, None) => Error::Unreachable(self.silences.join("; ")),
        }
    }
}

impl Request {
    pub(crate) async fn send(&self) -> Result<Answer, Error> {
        if let Some(reason) = &self.invalid {
            return Err(Error::Invalid(reason.clone()));
        }
        let deadline = Instant::now() + self.client.timeout;
        let turn = match (&self.client.session, &self.space) {
            (Some(session), Some(space)) => Some(
                timeout_at(deadline, session.turn(space))
                    .await
                    .map_err(|_| Error::SessionBusy)?,
            ),
            _ => None,
        };
        let mut headers = self.headers.clone();
        let nodes = &self.client.nodes;
        let (first, count) = (nodes.current.load(Relaxed), nodes.all.len());
        let mut record = Record::default();
        let mut pause = FIRST_PAUSE;
        loop {
            for offset in 0..count {
                if let Some(token) = turn.as_ref().and_then(Turn::token) {
                    let token = HeaderValue::try_from(token)
                        .map_err(|_| Error::Invalid("the session's token is damaged".into()))?;
                    headers.insert(header::SESSION, token);
                }
                let index = (first + offset) % count;
                let began = Instant::now();
                let left = deadline.saturating_duration_since(began);
                let (wait, grace) = if self.client.retries && offset + 1 < count {
                    (left / 2, GRACE.min(left / 8))
                } else {
                    (left, GRACE)
                };
                let wait = wait.clamp(Duration::from_millis(1), LONGEST_ATTEMPT);
                let attempt = self.attempt(index, headers.clone(), wait, turn.as_ref());
                let patience = if self.streams { left } else { wait } + grace;
                let failure = match timeout(patience, attempt).await {
                    Ok(Ok(answer)) => {
                        nodes.current.store(index, Relaxed);
                        return Ok(answer);
                    }
                    Ok(Err(failure)) => failure,
                    Err(_) => Silence::Lost(format!("no answer in {patience:.1?}")).into(),
                };
                let write_began = self.writes().then_some(began);
                let go_on = record.note(failure, &nodes.all[index].base, write_began);
                nodes
                    .current
                    .store((index + usize::from(go_on)) % count, Relaxed);
                if !(go_on && self.may_retry(&record, deadline, Duration::ZERO)) {
                    return Err(record.into_error(self));
                }
            }
            // Jitter keeps clients that failed together from coming back together.
            let rest = record.retry_after + pause.mul_f32(0.5 + fastrand::f32() / 2.0);
            let worthwhile = record.hopeful || record.doubt.is_some();
            if !(worthwhile && self.may_retry(&record, deadline, rest)) {
                return Err(record.into_error(self));
            }
            sleep(rest).await;
            pause = LONGEST_PAUSE.min(pause * 2);
            record = Record {
                doubt: record.doubt,
                refusal: record.refusal,
                ..Record::default()
            };
        }
    }

    fn may_retry(&self, record: &Record, deadline: Instant, after: Duration) -> bool {
        let end = match record.doubt {
            Some((since, _)) => deadline.min(since + RETRY_WINDOW),
            None => deadline,
        };
        self.client.retries && Instant::now() + after + SHORTEST_RETRY < end
    }

    async fn attempt(
        &self,
        node: usize,
        headers: reqwest::header::HeaderMap,
        wait: Duration,
        turn: Option<&Turn<'_>>,
    ) -> Result<Answer, Failure> {
        let (via, target) = (&self.client.nodes.all[node], self.target(wait));
        let send = |method: Method| via.send(method, &target, headers.clone(), self.body.clone());
        let mut response = send(self.method.clone()).await?;
        if self.method == Method::HEAD && !response.status().is_success() {
            // Only a body says what the problem is.
            response = send(Method::GET).await?;
        }
        let text = |name: &str| response.headers().get(name)?.to_str().ok();
        if let (Some(turn), Some(token)) = (turn, text(header::SESSION)) {
            turn.advance(token);
        }
        let retry_after = text(RETRY_AFTER.as_str())
            .and_then(|seconds| seconds.parse::<u16>().ok())
            .map(|seconds| Duration::from_secs(seconds.into()));
        let status = response.status();
        let mut body = Vec::new();
        if !(self.streams && status.is_success()) {
            while let Some(chunk) = response.chunk().await? {
                body.extend_from_slice(&chunk);
            }
        }
        if status.is_success() || status == StatusCode::NOT_MODIFIED && !self.writes() {
            let body = body.into();
            return Ok(Answer {
                node,
                response,
                body,
            });
        }
        match serde_json::from_slice::<Problem>(&body) {
            Ok(problem) if problem.status == status.as_u16() => {
                Err(Failure::Problem(problem, retry_after))
            }
            _ => Err(Failure::Foreign(status)),
        }
    }

    pub(crate) fn unknown(&self, detail: String) -> Error {
        let key = self.headers.get(header::IDEMPOTENCY_KEY);
        Error::OutcomeUnknown {
            detail,
            idempotency_key: key.map(|key| String::from_utf8_lossy(key.as_bytes()).into_owned()),
        }
    }
}
