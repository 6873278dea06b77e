//! One incarnation's delivery log, pieced together from the pages that it served.
//!
//! A node keeps only its latest deliveries, may skip some by merging a snapshot, and after a crash
//! may deliver again what it had not synced. Each page says which updates came before it, and that
//! tells the three apart: more than were collected is a gap, and fewer is a tail to take back.

use std::collections::BTreeMap;

use ordo_client::api::{Deliveries, Span, Update};

/// How far back a crash is looked for. Deliveries are synced long before there are this many.
const UNSYNCED_AT_MOST: usize = 8192;

/// The deliveries of one incarnation of a node, in one space.
#[derive(Clone, Debug, Default)]
pub struct DeliveryLog {
    /// The node's name.
    pub node: String,
    /// The incarnation that served the pages.
    pub incarnation: String,
    stretches: Vec<Stretch>,
}

/// Deliveries with nothing missing between them.
#[derive(Clone, Debug)]
pub(super) struct Stretch {
    start: u64,
    /// Everything that the node had before them.
    pub before: Vec<Span>,
    pub updates: Vec<Update>,
}

impl DeliveryLog {
    /// An empty log.
    pub fn new(node: &str, incarnation: &str) -> Self {
        Self {
            node: node.to_owned(),
            incarnation: incarnation.to_owned(),
            stretches: Vec::new(),
        }
    }

    /// The `start` of the page to ask for next.
    pub fn next(&self) -> u64 {
        let last = self.stretches.last();
        last.map_or(0, |stretch| stretch.start + stretch.updates.len() as u64)
    }

    /// Adds the page that was served for [`next`](Self::next). Returns whether to ask for another.
    pub fn absorb(&mut self, page: Deliveries) -> bool {
        if let Some(position) = self.first_forgotten(&page) {
            self.take_back(position);
            return true;
        }
        let more = !page.updates.is_empty();
        let follows = page.start == self.next();
        match self.stretches.last_mut() {
            Some(last)
                if follows
                    && size(&page.before) == size(&last.before) + last.updates.len() as u128 =>
            {
                last.updates.extend(page.updates);
            }
            _ => self.stretches.push(Stretch {
                start: page.start,
                before: page.before,
                updates: page.updates,
            }),
        }
        more
    }

    /// The deliveries, in order.
    pub fn updates(&self) -> impl Iterator<Item = &Update> {
        self.stretches.iter().flat_map(|stretch| &stretch.updates)
    }

    pub(super) fn stretches(&self) -> &[Stretch] {
        &self.stretches
    }

    /// The position of the first collected delivery that the node no longer counts as made.
    fn first_forgotten(&self, page: &Deliveries) -> Option<u64> {
        let spans = page.before.iter();
        let spans: BTreeMap<_, _> = spans
            .map(|span| ((span.origin.as_str(), span.first), span.last))
            .collect();
        let is_kept = |update: &Update| {
            let id = (update.origin.as_str(), update.sequence);
            let nearest = spans.range(..=id).next_back();
            nearest.is_some_and(|(&(origin, _), &last)| origin == id.0 && last >= id.1)
        };
        let latest_first = self.stretches.iter().rev().flat_map(|stretch| {
            let updates = stretch.updates.iter().enumerate().rev();
            updates.map(|(offset, update)| (stretch.start + offset as u64, update))
        });
        latest_first
            .take(UNSYNCED_AT_MOST)
            .filter(|&(position, update)| position >= page.start || !is_kept(update))
            .map(|(position, _)| position)
            .last()
    }

    fn take_back(&mut self, position: u64) {
        self.stretches.retain(|stretch| stretch.start <= position);
        if let Some(last) = self.stretches.last_mut() {
            last.updates.truncate((position - last.start) as usize);
        }
    }
}

/// What is lost of a retired origin runs to the greatest number, so 64 bits are too few.
fn size(spans: &[Span]) -> u128 {
    let lengths = spans
        .iter()
        .map(|span| span.last.saturating_sub(span.first));
    lengths.map(|length| u128::from(length) + 1).sum()
}
