//! Read barriers, by Raft's read-index.
//!
//! Barriers are numbered. A *round* asks the leader for its commit index, which the leader gives once
//! a majority has confirmed that it still leads. When that index has been applied here, every barrier
//! raised before the round began has passed. So one round serves any number of reads.

use std::collections::VecDeque;

/// While a round is out, later barriers gather for this long before they get one of their own.
const GATHER_MS: u64 = 3;
const RETRY_MS: u64 = 150;
const MOST_ROUNDS: usize = 1024;

struct Round {
    number: u64,
    barrier: u64,
    index: Option<u64>,
}

#[derive(Default)]
pub(super) struct Reads {
    raised: u64,
    pub passed: u64,
    rounds: VecDeque<Round>,
    last_round: u64,
    last_round_ms: u64,
}

impl Reads {
    pub fn raise(&mut self) -> u64 {
        self.raised += 1;
        self.raised
    }

    /// Starts a round if one is called for, and gives its number, which is never used again.
    pub fn start_round(&mut self, now_ms: u64) -> Option<u64> {
        let wait_ms = match self.rounds.back() {
            _ if self.passed == self.raised => return None,
            Some(round) if round.barrier == self.raised && round.index.is_some() => return None,
            Some(round) if round.barrier == self.raised => RETRY_MS,
            Some(round) if round.index.is_none() => GATHER_MS,
            _ => 0,
        };
        if now_ms < self.last_round_ms + wait_ms {
            return None;
        }
        if self.rounds.len() == MOST_ROUNDS {
            self.rounds.pop_front();
        }
        (self.last_round, self.last_round_ms) = (self.last_round + 1, now_ms);
        self.rounds.push_back(Round {
            number: self.last_round,
            barrier: self.raised,
            index: None,
        });
        Some(self.last_round)
    }

    pub fn answered(&mut self, number: u64, index: u64) {
        if let Some(round) = self.rounds.iter_mut().find(|round| round.number == number) {
            round.index.get_or_insert(index);
        }
    }

    pub fn applied(&mut self, applied: u64) {
        let is_done = |round: &Round| round.index.is_some_and(|index| index <= applied);
        if let Some(last) = self.rounds.iter().rposition(is_done) {
            self.passed = self.rounds[last].barrier;
            self.rounds.drain(..=last);
        }
    }
}
