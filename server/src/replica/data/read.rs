//! Reading the contents. Each read also tells which updates the reader has thereby seen.

use std::ops::Bound;

use ordo_ordering::IdSet;

use super::Data;
use super::objects::MOST_RUNS;
use crate::replica::{Answer, DataType, List, Listing, Read};

/// A page with values ends once it has this many bytes of them.
const PAGE_BYTES: usize = 4 << 20;

impl Data {
    /// `position` gives the watch position for a listing.
    pub fn read(&self, read: &Read, position: impl FnOnce() -> String) -> (Answer, IdSet) {
        let updates = |data_type: DataType, key: &str| {
            self.objects
                .get(data_type, key)
                .map(|object| object.updates.clone())
                .unwrap_or_default()
        };
        let number = |data_type: DataType, key: &str| {
            (
                Answer::Number(self.objects.number(data_type, key)),
                updates(data_type, key),
            )
        };
        match read {
            Read::Register(key) => match self.registers.summary(key) {
                Some(summary) => (
                    Answer::Value(self.registers.value(key, summary)),
                    summary.cause().into(),
                ),
                None => (Answer::Value(None), self.swept(self.digests.part(key))),
            },
            Read::Counter(key) => number(DataType::Counter, key),
            Read::Account(key) => number(DataType::Account, key),
            Read::Set(key) => {
                let members = self
                    .objects
                    .set(key)
                    .into_iter()
                    .flat_map(|set| set.members().cloned());
                (
                    Answer::Members(members.collect()),
                    updates(DataType::Set, key),
                )
            }
            Read::List(list) => self.list(list, position()),
        }
    }

    fn swept(&self, part: usize) -> IdSet {
        self.ledger.swept.get(&part).cloned().unwrap_or_default()
    }

    fn list(&self, list: &List, position: String) -> (Answer, IdSet) {
        let start = match &list.after {
            Some(after) if *after >= list.prefix => Bound::Excluded(after.as_str()),
            _ => Bound::Included(list.prefix.as_str()),
        };
        let mut listing = Listing {
            entries: Vec::new(),
            more: false,
            position,
        };
        let part = self
            .digests
            .parts
            .iter()
            .position(|(holders, _)| *holders == list.part);
        let (mut seen, mut bytes) = (part.map(|part| self.swept(part)).unwrap_or_default(), 0);
        for (key, summary) in self
            .registers
            .from(start)
            .take_while(|(key, _)| key.starts_with(&list.prefix))
        {
            if Some(self.digests.part(key)) != part {
                continue;
            }
            seen.insert(summary.cause());
            seen.coarsen(MOST_RUNS, &self.ledger.applied);
            if summary.live().is_none() {
                continue;
            }
            if listing.entries.len() >= list.limit || bytes >= PAGE_BYTES {
                listing.more = true;
                break;
            }
            let value = if list.values {
                self.registers.value(key, summary)
            } else {
                None
            };
            bytes += value.as_ref().map_or(0, |value| value.contents.value.len());
            listing.entries.push((key.to_string(), value));
        }
        (Answer::Listing(listing), seen)
    }
}
