//! Watches, as server-sent events.
//!
//! A watcher is only a position. It pulls events from the replica when its connection has room for
//! them, so nothing is queued for a slow one, and one that falls behind what the replica keeps is
//! told so.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::fmt::Write as _;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use futures_util::stream::{self, StreamExt};
use ordo_client::api::{self, Code, Problem, limit};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::answer::{self, Outcome, Refusal, names, quoted, to_json};
use super::call::Call;
use super::limits::Share;
use super::{App, placement, query};
use crate::replica::{Event, Events};

const KEEP_ALIVE: Duration = Duration::from_secs(15);
const EVENTS_AT_ONCE: usize = 256;
const CHUNK_BYTES: usize = 256 << 10;
/// A watcher that has caught up rests this long for each watcher that there is. That bounds the
/// pulls of all together, however busy the node.
const REST_PER_WATCHER: Duration = Duration::from_micros(100);

pub(super) async fn watch(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let (space, mut query) = (call.space(&app)?, call.query(query::WATCH)?);
    let parts = placement::parts(space.config, &query.prefix);
    let Some(&held) = parts.iter().find(|&&part| app.holds(part)) else {
        let holders = parts.iter().flatten().flat_map(|part| part.iter());
        let holders = Vec::from_iter(holders.map(String::as_str).collect::<BTreeSet<_>>());
        let (prefix, holders) = (quoted(&query.prefix), holders.join(", "));
        let detail = format!("this node holds no key under {prefix}; watch at one of: {holders}");
        return Err(Refusal::new(Code::NotHeld, detail));
    };
    let name = &names::LAST_EVENT_ID;
    let last_seen = call.header(name, limit::KEY_BYTES, Code::InvalidParameter)?;
    let last_seen = last_seen.filter(|id| !id.is_empty()).map(str::to_owned);
    let _share = app.limits.watchers.take(1)?;

    // Without this wait, a node that is behind would show a session changes from its own past.
    let mut session = None;
    if call.session()?.is_some() {
        query.local = true;
        let request = call.request(space, &query, App::barrier(held))?;
        let reply = app.node.request(request).await;
        reply.result?;
        session = reply.session;
    }

    let mut watcher = Watcher {
        app: app.clone(),
        space: space.name.into(),
        prefix: query.prefix.into(),
        position: last_seen.or(query.after),
        changes: app.node.changes(),
        rest_until: None,
        _share,
    };
    // This refuses a bad position, or fixes a new one, before the answer begins.
    let first = watcher.pull().await?;
    let start = watcher.position.get_or_insert(first.position).clone();

    let opening = stream::iter([": watching\n\n".to_owned()]);
    let events = stream::unfold(Some(watcher), |watcher| async {
        let mut watcher = watcher?;
        Some(match watcher.next_chunk().await {
            Ok(chunk) => (chunk, Some(watcher)),
            Err(problem) => {
                let problem = Refusal(problem).to_json();
                (format!("event: error\ndata: {problem}\n\n"), None)
            }
        })
    });
    let body = Body::from_stream(opening.chain(events).map(Ok::<_, Infallible>));
    let mut response = answer::typed("text/event-stream", body);
    answer::set_static(&mut response, header::CACHE_CONTROL, "no-store");
    answer::set(&mut response, &names::POSITION, start);
    if let Some(session) = session {
        answer::set(&mut response, &names::SESSION, session);
    }
    Ok(response)
}

struct Watcher {
    app: Arc<App>,
    space: Arc<str>,
    prefix: Arc<str>,
    position: Option<String>,
    changes: watch::Receiver<u64>,
    /// Set once it has caught up.
    rest_until: Option<Instant>,
    _share: Share,
}

impl Watcher {
    async fn pull(&mut self) -> Result<Events, Problem> {
        // Before the look, so that a change during it wakes the watcher again.
        self.changes.mark_unchanged();
        let (space, prefix) = (self.space.clone(), self.prefix.clone());
        let after = self.position.clone();
        let looked = self.app.node.inspect(move |replica| {
            replica.events(&space, after.as_deref(), &prefix, EVENTS_AT_ONCE)
        });
        looked.await?
    }

    async fn next_chunk(&mut self) -> Result<String, Problem> {
        let keep_alive_at = Instant::now() + KEEP_ALIVE;
        loop {
            if let Some(rest_until) = self.rest_until {
                tokio::select! {
                    biased;
                    // The next pull fails, with the reason.
                    () = self.app.node.stopping() => {}
                    () = sleep_until(keep_alive_at) => {
                        // With the id, a quiet prefix can be resumed however busy the others were.
                        let position = self.position.as_deref().unwrap_or_default();
                        return Ok(format!(": still here\nid: {position}\n\n"));
                    }
                    _ = self.changes.changed() => sleep_until(rest_until).await,
                }
            }
            let chunk = match self.pull().await {
                Ok(events) => self.encode(events),
                Err(problem) if problem.code == Code::Overloaded => {
                    self.rest_until = Some(Instant::now() + Duration::from_millis(50));
                    self.changes.mark_changed();
                    continue;
                }
                Err(problem) => return Err(problem),
            };
            if !chunk.is_empty() {
                return Ok(chunk);
            }
        }
    }

    /// Moves the position past as many events as fit in a chunk.
    fn encode(&mut self, events: Events) -> String {
        self.rest_until = None;
        let mut chunk = String::new();
        for (position, event) in events.events {
            let _ = write!(chunk, "id: {position}\ndata: {}\n\n", data(event));
            if chunk.len() >= CHUNK_BYTES {
                self.position = Some(position);
                return chunk;
            }
        }
        self.position = Some(events.position);
        if !events.more {
            let watchers = self.app.limits.watchers.used() as u32;
            self.rest_until = Some(Instant::now() + REST_PER_WATCHER * watchers);
        }
        chunk
    }
}

fn data(event: Event) -> String {
    let mut data = api::WatchEvent::default();
    data.key = event.key;
    data.update = event.update.to_string();
    data.expired = event.expired;
    data.op = "delete".to_owned();
    if let Some(contents) = event.contents {
        data.op = "put".to_owned();
        (data.value, data.value_base64) = api::encode_value(&contents.value);
        data.content_type = contents.content_type;
        data.ttl_ms = contents.ttl_ms;
    }
    to_json(&data)
}
