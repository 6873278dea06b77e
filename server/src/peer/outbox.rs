//! The frames that wait for one peer, and the injected faults that act on them.
//!
//! Faults act here, on single frames and below any retransmission, so jitter really reorders and loss
//! really loses. A full outbox drops what comes: the protocols repair that like any other loss.

use std::collections::BTreeMap;
use std::time::Duration;

use ordo_client::api::LinkFaults;
use tokio::time::Instant;

use super::wire::{Frame, MAX_FRAME_BYTES};

const MAX_BYTES: usize = 64 << 20;
/// Enough to bridge a redial, so that the first messages after a start need no repair.
const MAX_UNCONNECTED_BYTES: usize = 4 << 20;
/// What a delayed frame costs beyond its bytes.
const DELAYED_OVERHEAD_BYTES: usize = 96;

/// Which of the injected faults a frame suffers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exposure {
    None,
    DelayAndCut,
    All,
}

#[derive(Default)]
pub struct Outbox {
    faults: LinkFaults,
    pub is_connected: bool,
    /// Encoded frames, to go out in one write.
    ready: Vec<u8>,
    /// By the time that each is due, and then in the order of sending. With the time of sending.
    delayed: BTreeMap<(Instant, u64), (Instant, Vec<u8>)>,
    delayed_bytes: usize,
    delayed_count: u64,
}

impl Outbox {
    /// Returns whether the frame was taken.
    pub fn push(&mut self, frame: Frame<'_>, exposure: Exposure) -> bool {
        let faults = match exposure {
            Exposure::None => LinkFaults::default(),
            Exposure::DelayAndCut => self.faults.with_loss(0.0),
            Exposure::All => self.faults,
        };
        // Frames that are only held back must not keep out the call that would heal the link.
        let waiting_bytes = match exposure {
            Exposure::None => self.ready.len(),
            _ => self.ready.len() + self.delayed_bytes,
        };
        let is_full = waiting_bytes >= MAX_BYTES
            || (!self.is_connected && self.ready.len() >= MAX_UNCONNECTED_BYTES)
            || frame.payload_bytes() > MAX_FRAME_BYTES - 16;
        if is_full || faults.cut || (faults.loss > 0.0 && fastrand::f64() < faults.loss) {
            return false;
        }
        if faults.delay_ms == 0 && faults.jitter_ms == 0 {
            frame.encode(&mut self.ready);
            return true;
        }
        let mut bytes = Vec::with_capacity(frame.payload_bytes() + 16);
        frame.encode(&mut bytes);
        let wait_us = faults.delay_ms * 1000 + fastrand::u64(..=faults.jitter_ms * 1000);
        let now = Instant::now();
        self.delayed_bytes += bytes.len() + DELAYED_OVERHEAD_BYTES;
        self.delayed_count += 1;
        let place = (now + Duration::from_micros(wait_us), self.delayed_count);
        self.delayed.insert(place, (now, bytes));
        true
    }

    /// Swaps the frames that are due into the empty `buffer`. Returns when the next is due.
    pub fn take(&mut self, buffer: &mut Vec<u8>, now: Instant) -> Option<Instant> {
        std::mem::swap(&mut self.ready, buffer);
        if self.delayed.is_empty() {
            return None;
        }
        // What was held back is older than what is ready, and a healed link keeps the order.
        let newer = std::mem::take(buffer);
        while let Some(first) = self.delayed.first_entry()
            && first.key().0 <= now
        {
            let (_, bytes) = first.remove();
            self.delayed_bytes -= bytes.len() + DELAYED_OVERHEAD_BYTES;
            buffer.extend(bytes);
        }
        buffer.extend(newer);
        self.delayed.first_key_value().map(|((due, _), _)| *due)
    }

    /// Drops what is due, because the peer cannot be reached.
    pub fn discard(&mut self) {
        self.take(&mut Vec::new(), Instant::now());
    }

    pub fn faults(&self) -> LinkFaults {
        self.faults
    }

    /// Frames that are held back wait no longer than the new faults allow, and a cut loses them.
    pub fn set_faults(&mut self, faults: LinkFaults) {
        self.faults = faults;
        let longest = Duration::from_millis(faults.delay_ms + faults.jitter_ms);
        let delayed = std::mem::take(&mut self.delayed).into_iter();
        if faults.cut {
            self.delayed_bytes = 0;
            return;
        }
        self.delayed = delayed
            .map(|((due, count), held)| ((due.min(held.0 + longest), count), held))
            .collect();
    }
}

#[cfg(test)]
mod tests {
    use super::super::wire::frames;
    use super::*;

    const COUNT: u64 = 1000;

    fn filled(faults: LinkFaults, exposure: Exposure) -> Outbox {
        fastrand::seed(1);
        let mut outbox = Outbox::default();
        outbox.set_faults(faults);
        for id in 0..COUNT {
            outbox.push(Frame::Ping(id), exposure);
        }
        outbox
    }

    fn due_within(outbox: &mut Outbox, seconds: u64) -> Vec<u64> {
        let mut buffer = Vec::new();
        outbox.take(&mut buffer, Instant::now() + Duration::from_secs(seconds));
        let id = |frame| match frame {
            Frame::Ping(id) => id,
            _ => unreachable!(),
        };
        frames(&buffer).map(id).collect()
    }

    #[test]
    fn delay_keeps_the_order_and_jitter_does_not() {
        let all = Vec::from_iter(0..COUNT);
        let mut delayed = filled(LinkFaults::delayed(600_000), Exposure::All);
        assert!(due_within(&mut delayed, 0).is_empty());
        assert_eq!(due_within(&mut delayed, 600), all);

        let jitter = LinkFaults::default().with_jitter(600_000);
        let mut shuffled = due_within(&mut filled(jitter, Exposure::All), 600);
        assert_ne!(shuffled, all);
        shuffled.sort_unstable();
        assert_eq!(shuffled, all);
    }

    #[test]
    fn each_exposure_suffers_its_own_faults() {
        let count = |faults, exposure| due_within(&mut filled(faults, exposure), 0).len();
        let lossy = LinkFaults::default().with_loss(0.3);
        assert!((600..800).contains(&count(lossy, Exposure::All)));
        assert_eq!(count(lossy, Exposure::DelayAndCut), 1000);
        assert_eq!(count(LinkFaults::cut(), Exposure::DelayAndCut), 0);
        assert_eq!(count(LinkFaults::cut(), Exposure::None), 1000);
    }

    #[test]
    fn healing_releases_what_is_held_back_and_a_cut_loses_it() {
        let mut outbox = filled(LinkFaults::delayed(600_000), Exposure::All);
        outbox.set_faults(LinkFaults::default());
        outbox.push(Frame::Ping(COUNT), Exposure::All);
        assert_eq!(due_within(&mut outbox, 0), Vec::from_iter(0..=COUNT));

        let mut outbox = filled(LinkFaults::delayed(600_000), Exposure::All);
        outbox.set_faults(LinkFaults::cut());
        assert!(due_within(&mut outbox, 600).is_empty());
    }

    #[test]
    fn a_stalled_peer_costs_bounded_memory() {
        let message = vec![0; 1 << 20];
        for (is_connected, limit) in [(false, MAX_UNCONNECTED_BYTES), (true, MAX_BYTES)] {
            let mut outbox = Outbox {
                is_connected,
                ..Outbox::default()
            };
            let is_taken = |_: &i32| outbox.push(Frame::Message(&message), Exposure::All);
            assert_eq!((0..100).filter(is_taken).count(), limit >> 20);
        }
    }
}
