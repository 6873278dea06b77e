//! Which operations a search has yet to place, and which of them may come next.
//!
//! Operations that succeeded are kept in two linked lists, by start and by end, from which removal
//! and restoration take constant time. One may come next if it starts before the earliest end.

use crate::operation::NEVER;

struct Links {
    next: Vec<u32>,
    previous: Vec<u32>,
}

impl Links {
    /// A ring through `order`, closed by one more node as its head.
    fn new(order: &[usize]) -> Self {
        let head = order.len();
        let mut links = Self {
            next: vec![0; head + 1],
            previous: vec![0; head + 1],
        };
        let mut last = head;
        for &node in order.iter().chain([&head]) {
            links.next[last] = node as u32;
            links.previous[node] = last as u32;
            last = node;
        }
        links
    }

    fn remove(&mut self, node: usize) {
        let (previous, next) = (self.previous[node], self.next[node]);
        self.next[previous as usize] = next;
        self.previous[next as usize] = previous;
    }

    fn restore(&mut self, node: usize) {
        self.next[self.previous[node] as usize] = node as u32;
        self.previous[self.next[node] as usize] = node as u32;
    }
}

pub(super) struct Frontier {
    spans: Vec<(usize, usize)>,
    by_start: Links,
    by_end: Links,
    /// Identifies the set of placed operations.
    pub fingerprint: u128,
}

impl Frontier {
    /// Takes each operation's start and end, in order of start.
    pub fn new(spans: Vec<(usize, usize)>) -> Self {
        let mut order: Vec<usize> = (0..spans.len()).collect();
        let by_start = Links::new(&order);
        order.sort_by_key(|&operation| spans[operation].1);
        Self {
            by_start,
            by_end: Links::new(&order),
            spans,
            fingerprint: 0,
        }
    }

    /// The unplaced operation that ends first.
    pub fn most_urgent(&self) -> Option<usize> {
        Some(self.by_end.next[self.spans.len()] as usize).filter(|&first| first < self.spans.len())
    }

    /// When that operation ends.
    pub fn horizon(&self) -> usize {
        self.most_urgent()
            .map_or(NEVER, |operation| self.end(operation))
    }

    pub fn end(&self, operation: usize) -> usize {
        self.spans[operation].1
    }

    /// The operations that may come next.
    pub fn ready(&self) -> impl Iterator<Item = usize> {
        let horizon = self.horizon();
        let after = |&node: &usize| Some(self.by_start.next[node] as usize);
        std::iter::successors(after(&self.spans.len()), after).take_while(move |&operation| {
            self.spans
                .get(operation)
                .is_some_and(|span| span.0 < horizon)
        })
    }

    pub fn place(&mut self, operation: usize) {
        self.by_start.remove(operation);
        self.by_end.remove(operation);
        self.fingerprint ^= fingerprint(Domain::Placed, operation);
    }

    /// Undoes the latest `place`.
    pub fn unplace(&mut self, operation: usize) {
        self.by_start.restore(operation);
        self.by_end.restore(operation);
        self.fingerprint ^= fingerprint(Domain::Placed, operation);
    }
}

pub(super) enum Domain {
    Placed,
    State,
    Guessed,
}

/// A fixed pseudo-random number for a fact. The XOR of these identifies a set of facts (Zobrist
/// hashing). At 128 bits, the odds of one collision in a billion configurations are below 10^-20.
pub(super) fn fingerprint(domain: Domain, index: usize) -> u128 {
    let mix = |seed: u64| {
        let mut bits = seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        u128::from(bits ^ (bits >> 31))
    };
    let seed = (index as u64) << 3 | (domain as u64) << 1;
    mix(seed) << 64 | mix(seed | 1)
}

/// How a search ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Searched {
    Found,
    /// There is no order, and the trouble is best looked for from this position on.
    Stuck(usize),
}
