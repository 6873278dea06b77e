//! Sets of updates, kept as runs of consecutive sequence numbers.

use serde::{Deserialize, Deserializer, Serialize, de::Error as _};
use smallvec::SmallVec;

use crate::{NodeId, UpdateId};

/// The updates `first..=last` of one origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    /// The node that made them.
    pub origin: NodeId,
    /// The lowest sequence number.
    pub first: u64,
    /// The highest sequence number.
    pub last: u64,
}

/// A set of updates. With one run per origin, each starting at 1, it is a vector clock.
///
/// ```
/// use ordo_ordering::{IdSet, NodeId, UpdateId};
///
/// let alice = NodeId(1);
/// let seen: IdSet = [1, 2, 4].map(|n| UpdateId::new(alice, n)).into_iter().collect();
/// assert_eq!((seen.prefix(alice), seen.highest(alice)), (2, 4));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct IdSet {
    /// Sorted, and never overlapping or adjacent.
    spans: SmallVec<[Span; 3]>,
}

impl IdSet {
    /// The empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether the set has no update.
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// The runs, by origin and then by sequence number.
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// The origins that have an update in the set, each once.
    pub fn origins(&self) -> impl Iterator<Item = NodeId> + '_ {
        let runs = self.spans.chunk_by(|one, other| one.origin == other.origin);
        runs.map(|run| run[0].origin)
    }

    /// Whether `id` is in the set.
    pub fn contains(&self, id: UpdateId) -> bool {
        self.span_of(id).is_some()
    }

    /// The greatest `n` such that `origin`'s updates `1..=n` are all in the set.
    pub fn prefix(&self, origin: NodeId) -> u64 {
        let span = self.span_of(UpdateId::new(origin, 1));
        span.map_or(0, |span| span.last)
    }

    /// The greatest sequence number of `origin` in the set, or 0.
    pub fn highest(&self, origin: NodeId) -> u64 {
        let end = self.spans.partition_point(|span| span.origin <= origin);
        let last = self.spans[..end].last();
        last.filter(|span| span.origin == origin)
            .map_or(0, |span| span.last)
    }

    /// Adds one update.
    pub fn insert(&mut self, id: UpdateId) {
        self.insert_span(id.origin, id.sequence, id.sequence);
    }

    /// Adds an update and all the earlier ones of its origin.
    pub fn insert_through(&mut self, id: UpdateId) {
        self.insert_span(id.origin, 1, id.sequence);
    }

    /// Adds `origin`'s updates `first..=last`.
    pub fn insert_span(&mut self, origin: NodeId, first: u64, last: u64) {
        let first = first.max(1);
        if first > last {
            return;
        }
        let start = self.position(UpdateId::new(origin, first - 1));
        let touching = |span: &&Span| span.origin == origin && span.first - 1 <= last;
        let end = start + self.spans[start..].iter().take_while(touching).count();
        if start == end {
            self.spans.insert(
                start,
                Span {
                    origin,
                    first,
                    last,
                },
            );
            return;
        }
        self.spans[start].first = self.spans[start].first.min(first);
        self.spans[start].last = self.spans[end - 1].last.max(last);
        if end > start + 1 {
            self.spans.drain(start + 1..end);
        }
    }

    /// Adds every update of `other`.
    pub fn add(&mut self, other: &IdSet) {
        for span in &other.spans {
            self.insert_span(span.origin, span.first, span.last);
        }
    }

    /// The updates that are in this set and not in `other`.
    pub fn without(&self, other: &IdSet) -> IdSet {
        let mut spans: SmallVec<[Span; 3]> = SmallVec::new();
        for &span in &self.spans {
            let start = other.position(UpdateId::new(span.origin, span.first));
            let overlaps = |cut: &&Span| cut.origin == span.origin && cut.first <= span.last;
            let mut rest: Option<u64> = Some(span.first);
            for cut in other.spans[start..].iter().take_while(overlaps) {
                if let Some(first) = rest.filter(|&first| first < cut.first) {
                    let last = cut.first - 1;
                    spans.push(Span {
                        first,
                        last,
                        ..span
                    });
                }
                rest = cut.last.checked_add(1);
            }
            if let Some(first) = rest.filter(|&first| first <= span.last) {
                spans.push(Span { first, ..span });
            }
        }
        IdSet { spans }
    }

    /// The updates that are in both sets.
    pub fn intersection(&self, other: &IdSet) -> IdSet {
        self.without(&self.without(other))
    }

    /// Keeps the updates of the origins that `keep` accepts.
    pub fn retain_origins(&mut self, mut keep: impl FnMut(NodeId) -> bool) {
        self.spans.retain(|span| keep(span.origin));
    }

    /// The last update of the first run of `wanted` that is not wholly in this set, if any.
    ///
    /// It is the last because updates mostly arrive in order, so it is the one to wait for.
    pub fn lacks(&self, wanted: &IdSet) -> Option<UpdateId> {
        wanted.spans.iter().find_map(|span| {
            let last = UpdateId::new(span.origin, span.last);
            match self.span_of(last) {
                None => Some(last),
                Some(held) if held.first > span.first => {
                    Some(UpdateId::new(span.origin, held.first - 1))
                }
                Some(_) => None,
            }
        })
    }

    /// Whether every update of `other` is in this set.
    pub fn covers(&self, other: &IdSet) -> bool {
        self.lacks(other).is_none()
    }

    /// A superset with at most `limit` runs, or one run per origin if that is more.
    ///
    /// It first takes in the unbroken prefixes of `known`, which adds nothing that a node holding
    /// `known` would have to wait for, and only then falls back to high-water marks.
    pub fn coarsen(&mut self, limit: usize, known: &IdSet) {
        for cap_at_known in [true, false] {
            if self.spans.len() <= limit {
                return;
            }
            let origins: Vec<NodeId> = self.origins().collect();
            for origin in origins {
                let cap = if cap_at_known {
                    known.prefix(origin)
                } else {
                    u64::MAX
                };
                self.insert_span(origin, 1, self.highest(origin).min(cap));
            }
        }
    }

    /// The index of the first run that ends at or after `id`.
    fn position(&self, id: UpdateId) -> usize {
        self.spans
            .partition_point(|span| (span.origin, span.last) < (id.origin, id.sequence))
    }

    fn span_of(&self, id: UpdateId) -> Option<&Span> {
        let span = self.spans.get(self.position(id))?;
        (span.origin == id.origin && span.first <= id.sequence).then_some(span)
    }
}

impl FromIterator<UpdateId> for IdSet {
    fn from_iter<I: IntoIterator<Item = UpdateId>>(ids: I) -> Self {
        let mut set = IdSet::new();
        ids.into_iter().for_each(|id| set.insert(id));
        set
    }
}

impl From<UpdateId> for IdSet {
    fn from(id: UpdateId) -> Self {
        IdSet::from_iter([id])
    }
}

impl<'de> Deserialize<'de> for IdSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Unchecked {
            spans: Vec<Span>,
        }
        let spans: Vec<Span> = Unchecked::deserialize(deserializer)?.spans;
        let sound = |span: &Span| 1 <= span.first && span.first <= span.last;
        let apart =
            |one: &Span, next: &Span| (one.origin, one.last) < (next.origin, next.first - 1);
        if spans.iter().all(sound) && spans.is_sorted_by(apart) {
            Ok(IdSet {
                spans: SmallVec::from_vec(spans),
            })
        } else {
            Err(D::Error::custom(
                "the runs of an update set are out of order",
            ))
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn random(rng: &mut fastrand::Rng) -> (IdSet, BTreeSet<UpdateId>) {
        let (mut set, mut plain) = (IdSet::new(), BTreeSet::new());
        for _ in 0..rng.usize(..8) {
            let (origin, first) = (NodeId(rng.u64(1..3)), rng.u64(1..16));
            let last = first + rng.u64(..4);
            set.insert_span(origin, first, last);
            plain.extend((first..=last).map(|n| UpdateId::new(origin, n)));
        }
        (set, plain)
    }

    #[test]
    fn agrees_with_a_plain_set() {
        for seed in 0..2000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let ((one, plain_one), (two, plain_two)) = (random(&mut rng), random(&mut rng));
            let mut union = one.clone();
            union.add(&two);
            assert_eq!(
                union,
                plain_one.union(&plain_two).copied().collect(),
                "seed {seed}"
            );
            let difference = plain_one.difference(&plain_two).copied().collect();
            assert_eq!(one.without(&two), difference, "seed {seed}");
            assert_eq!(
                one.covers(&two),
                plain_one.is_superset(&plain_two),
                "seed {seed}"
            );
            if let Some(id) = one.lacks(&two) {
                assert!(
                    plain_two.contains(&id) && !plain_one.contains(&id),
                    "seed {seed}"
                );
            }
            let mut coarse = one.clone();
            coarse.coarsen(2, &two);
            assert!(
                coarse.covers(&one) && coarse.spans().len() <= 2,
                "seed {seed}"
            );
            let bytes = postcard::to_stdvec(&union).unwrap();
            assert_eq!(postcard::from_bytes(&bytes), Ok(union), "seed {seed}");
        }
    }

    #[test]
    fn a_run_may_end_at_the_greatest_number() {
        let mut all = IdSet::new();
        all.insert_span(NodeId(1), 1, u64::MAX);
        let rest = all.without(&UpdateId::new(NodeId(1), 2).into());
        assert_eq!(
            (rest.prefix(NodeId(1)), rest.highest(NodeId(1))),
            (1, u64::MAX)
        );
        assert!(rest.without(&all).is_empty());
    }
}
