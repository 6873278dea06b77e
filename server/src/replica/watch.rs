//! Watch events, and the positions that name a place among them.

use ordo_client::api::{Code, Problem};

use super::data::event_cost;
use super::{Events, Replica, Space};

/// One call looks at no more events than this, and gives no more bytes of them.
const EVENTS_SCANNED: usize = 10_000;
const EVENT_BYTES: usize = 1 << 20;

impl Replica {
    /// A number that grows whenever any space has new events.
    pub fn changes(&self) -> u64 {
        self.spaces
            .values()
            .fold(0, |sum, space| sum.wrapping_add(space.data.changes.end()))
    }

    /// Up to `limit` changes to the keys with a prefix, after a position. With none, only the position now.
    pub fn events(
        &self,
        space: &str,
        after: Option<&str>,
        prefix: &str,
        limit: usize,
    ) -> Result<Events, Problem> {
        let space = self.served(space)?;
        let changes = &space.data.changes;
        let gone = |why: &str| {
            Problem::new(
                Code::PositionGone,
                format!("{why}: list the keys again, and watch from the listing's position"),
            )
        };
        let parse = |position: &str| {
            let (scope, count) = position.split_once('.')?;
            u64::from_str_radix(scope, 16)
                .ok()
                .zip(count.parse::<u64>().ok())
        };
        let (scope, mut count) = after
            .map_or(Some((self.scope(space), changes.end())), parse)
            .ok_or_else(|| {
                Problem::new(
                    Code::InvalidParameter,
                    "the watch position is malformed: use an event's id or a listing's position",
                )
            })?;
        // After a restart, Raft may not yet have applied again all that it had.
        let may_catch_up = space.is_raft()
            && (scope == self.scope(space) || self.raft.is_none() || (scope, count) == (0, 0));
        if !may_catch_up && (scope != self.scope(space) || count > changes.end()) {
            return Err(gone(
                "the position is from another node or another data directory",
            ));
        }
        let kept = changes
            .after(count)
            .ok_or_else(|| gone("the events after this position are no longer kept"))?;
        let (mut events, mut bytes) = (Vec::new(), 0);
        for event in kept.take(EVENTS_SCANNED) {
            if events.len() >= limit || bytes >= EVENT_BYTES {
                break;
            }
            count += 1;
            if event.key.starts_with(prefix) {
                bytes += event_cost(event);
                events.push((self.position(space, count), event.clone()));
            }
        }
        let position = if self.raft.is_none() {
            format!("{scope:x}.{count}")
        } else {
            self.position(space, count)
        };
        Ok(Events {
            events,
            position,
            more: count < changes.end(),
        })
    }

    /// Positions hold at every node of a cluster under Raft, and otherwise at one incarnation.
    fn scope(&self, space: &Space) -> u64 {
        match space.is_raft() {
            true => self.cluster.roster().map_or(0, |roster| roster.cluster),
            false => self.options.me.incarnation.0,
        }
    }

    pub(super) fn position(&self, space: &Space, count: u64) -> String {
        format!("{:x}.{count}", self.scope(space))
    }
}
