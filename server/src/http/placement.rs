//! Takes a request to a node that holds its keys.
//!
//! A holder is pinged before it is sent anything. That costs a round trip, but a holder that is cut
//! off then yields a 503, which says that nothing happened, and not a 504.
//!
//! A *part* of a space is the keys that have the same holders. A listing asks each part that can
//! match in turn, so every part is one consistent read but the page as a whole is not.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use ordo_client::api::{Code, Problem};

use super::App;
use super::answer::Refusal;
use super::call::Space;
use super::metrics::Operation;
use super::relay;
use crate::config::SpaceConfig;
use crate::replica::{Action, Answer, List, Listing, Read, Reply, Request, Step, Write};

/// The holders of some keys. `None` means every node.
pub(super) type Part<'a> = Option<&'a BTreeSet<String>>;

impl App {
    /// Has a request answered, here or at a holder.
    pub(super) async fn execute(
        &self,
        space: Space<'_>,
        operation: Operation,
        request: Request,
    ) -> Reply {
        let started = Instant::now();
        let reply = if space.config.placement.is_empty() {
            self.node.request(request).await
        } else {
            Box::pin(self.execute_placed(space.config, request)).await
        };
        self.metrics.time(space.name, operation, started.elapsed());
        reply
    }

    pub(super) fn holds(&self, part: Part) -> bool {
        part.is_none_or(|holders| holders.contains(self.node.name()))
    }

    /// Waits as a read of this part would. The listing of one key is the cheapest such read.
    pub(super) fn barrier(part: Part) -> Action {
        Action::Read(Read::List(List {
            limit: 1,
            part: part.cloned(),
            ..List::default()
        }))
    }

    async fn execute_placed(&self, config: &SpaceConfig, request: Request) -> Reply {
        if let Action::Read(Read::List(list)) = &request.action {
            return self.list_parts(config, &request, list).await;
        }
        let keys = keys(&request.action).into_iter();
        let mut parts: BTreeSet<Part> = keys.map(|key| config.holders(key)).collect();
        if parts.len() > 1 && !parts.iter().all(|&part| self.holds(part)) {
            let detail = "these keys live on different nodes; use keys with the same placement";
            return Problem::new(Code::CrossesPlacements, detail).into();
        }
        self.ask(parts.pop_first().flatten(), request).await
    }

    async fn ask(&self, part: Part<'_>, mut request: Request) -> Reply {
        let Some(holders) = part.filter(|_| !self.holds(part)) else {
            return self.node.request(request).await;
        };
        let holders: Vec<&str> = holders.iter().map(String::as_str).collect();
        let (started, timeout) = (Instant::now(), Duration::from_millis(request.timeout_ms));
        let Some(holder) = self.node.reach(&holders, timeout).await else {
            let detail = format!(
                "this node reaches none of the nodes that hold these keys ({}); ask one of them",
                holders.join(", ")
            );
            return Problem::new(Code::MemberUnavailable, detail).into();
        };
        request.timeout_ms = left_ms(request.timeout_ms, started);
        relay::forward(&self.node, &holder, request).await
    }

    async fn list_parts(&self, config: &SpaceConfig, request: &Request, list: &List) -> Reply {
        let started = Instant::now();
        let mut session = request.session.clone();
        let mut page = Listing {
            entries: Vec::new(),
            more: false,
            position: String::new(),
        };
        for part in parts(config, &list.prefix) {
            let mut asked = request.clone();
            asked.session = session.clone();
            asked.timeout_ms = left_ms(request.timeout_ms, started);
            asked.action = Action::Read(Read::List(List {
                part: part.cloned(),
                ..list.clone()
            }));
            let reply = self.ask(part, asked).await;
            let mut listing = match reply.result {
                Ok(Answer::Listing(listing)) => listing,
                Ok(_) => return Refusal::mismatch().0.into(),
                Err(_) => return reply,
            };
            session = reply.session.or(session);
            // A watch runs here, so it needs a position of this node: the earliest, to miss nothing.
            if page.position.is_empty() && self.holds(part) {
                page.position = std::mem::take(&mut listing.position);
            }
            merge(&mut page, listing, list.limit);
        }
        Reply {
            session,
            result: Ok(Answer::Listing(page)),
        }
    }
}

fn left_ms(timeout_ms: u64, started: Instant) -> u64 {
    timeout_ms.saturating_sub(started.elapsed().as_millis() as u64)
}

/// The parts that can have a key which starts with `prefix`.
pub(super) fn parts<'a>(config: &'a SpaceConfig, prefix: &str) -> BTreeSet<Part<'a>> {
    let placed = config.placement.iter();
    let within = placed.filter(|(placed, _)| placed.starts_with(prefix));
    let within = within.map(|(_, holders)| Some(holders));
    within.chain([config.holders(prefix)]).collect()
}

/// Adds one part's page. Nothing is known past the end of a page that has more, so the merged
/// page must end there too.
fn merge(page: &mut Listing, part: Listing, limit: usize) {
    let unfinished = [&*page, &part].into_iter().filter(|listing| listing.more);
    let last_keys = unfinished.filter_map(|listing| listing.entries.last());
    let horizon = last_keys.map(|(key, _)| key.clone()).min();
    page.entries.extend(part.entries);
    page.entries.sort_by(|(one, _), (other, _)| one.cmp(other));
    if let Some(horizon) = horizon {
        page.entries.retain(|(key, _)| *key <= horizon);
    }
    page.more |= part.more || page.entries.len() > limit;
    page.entries.truncate(limit);
}

fn keys(action: &Action) -> Vec<&String> {
    match action {
        Action::Read(Read::List(_)) => Vec::new(),
        Action::Read(
            Read::Register(key) | Read::Counter(key) | Read::Set(key) | Read::Account(key),
        )
        | Action::Write(
            Write::Add { key, .. }
            | Write::Insert { key, .. }
            | Write::Remove { key, .. }
            | Write::Deposit { key, .. }
            | Write::Withdraw { key, .. },
        ) => vec![key],
        Action::Write(Write::Register { change, .. }) => vec![&change.key],
        Action::Write(Write::Transfer { key, to, .. }) => vec![key, to],
        Action::Write(Write::Txn(txn)) => {
            let steps = txn.then.iter().chain(&txn.otherwise);
            let stepped = steps.map(|step| match step {
                Step::Get(key) => key,
                Step::Change(change) => &change.key,
            });
            let compared = txn.compare.iter().map(|compare| &compare.key);
            compared.chain(stepped).collect()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page(keys: &str, more: bool) -> Listing {
        Listing {
            entries: keys.chars().map(|key| (key.to_string(), None)).collect(),
            more,
            position: String::new(),
        }
    }

    #[test]
    fn a_merged_page_skips_no_key_of_a_part_that_ended_early() {
        for (one, other, limit, merged) in [
            (page("ad", false), page("bc", false), 9, page("abcd", false)),
            (page("ad", false), page("bc", false), 3, page("abc", true)),
            (page("az", false), page("bc", true), 9, page("abc", true)),
            (page("ab", true), page("cd", true), 9, page("ab", true)),
        ] {
            let mut page = one;
            merge(&mut page, other, limit);
            assert_eq!(page, merged);
        }
    }
}
