//! A discrete-event network: messages wait in one queue, ordered by when they arrive.

use std::collections::BTreeMap;

/// The delays of a link that has none of its own.
const LINK_DELAY_US: std::ops::RangeInclusive<u64> = 1_000..=10_000;

pub(super) struct Wire<M> {
    pub random: fastrand::Rng,
    pub now_us: u64,
    /// Messages sent so far. Timers do not count.
    pub sent: usize,
    /// By arrival time, then by the order of scheduling.
    queue: BTreeMap<(u64, u64), (usize, M)>,
    scheduled: u64,
}

impl<M> Wire<M> {
    pub fn new(seed: u64) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            now_us: 0,
            sent: 0,
            queue: BTreeMap::new(),
            scheduled: 0,
        }
    }

    /// Sends with a random delay, so that messages overtake one another.
    pub fn send(&mut self, to: usize, message: M) {
        let delay_us = self.random.u64(LINK_DELAY_US);
        self.send_after(delay_us, to, message);
    }

    pub fn send_after(&mut self, delay_us: u64, to: usize, message: M) {
        self.sent += 1;
        self.wake_after(delay_us, to, message);
    }

    /// Sets a timer.
    pub fn wake_after(&mut self, delay_us: u64, process: usize, message: M) {
        self.scheduled += 1;
        self.queue.insert(
            (self.now_us.saturating_add(delay_us), self.scheduled),
            (process, message),
        );
    }

    /// Moves time on to the next arrival.
    pub fn arrival(&mut self) -> Option<(usize, M)> {
        let ((time_us, _), arrival) = self.queue.pop_first()?;
        self.now_us = time_us;
        Some(arrival)
    }
}
