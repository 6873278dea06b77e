//! The suite must catch protocols that are wrong.

use ordo_ordering::{
    Busy, Dependencies, Effect, HeldBack, Malformed, NodeId, Ordering, Protocol, Submission,
    UpdateId,
};

use crate::exhaustive::{at, explore, hop};
use crate::judge::Violation;
use crate::{Subject, random};

const IGNORES_CLIENTS_PAST: u8 = 0;
const EXPORTS_NO_PAST: u8 = 1;
const NEVER_RETRANSMITS: u8 = 2;
const SKIPS_REPLAY: u8 = 3;
const DELIVERS_TWICE: u8 = 4;
const HOLDS_EVERYTHING: u8 = 5;

struct Buggy<const BUG: u8>(Box<dyn Protocol>);

impl<const BUG: u8> Protocol for Buggy<BUG> {
    fn submit(&mut self, mut submission: Submission, out: &mut Vec<Effect>) -> Result<(), Busy> {
        if BUG == IGNORES_CLIENTS_PAST {
            submission.dependencies = Dependencies::default();
        }
        self.0.submit(submission, out)
    }

    fn receive(
        &mut self,
        from: NodeId,
        bytes: &[u8],
        out: &mut Vec<Effect>,
    ) -> Result<(), Malformed> {
        self.0.receive(from, bytes, out)
    }

    fn stored(&mut self, record: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        self.0.stored(record, out)?;
        if BUG == DELIVERS_TWICE && matches!(out.last(), Some(Effect::Deliver(_))) {
            out.extend(out.last().cloned());
        }
        Ok(())
    }

    fn replay(&mut self, record: &[u8], out: &mut Vec<Effect>) -> Result<(), Malformed> {
        match BUG {
            SKIPS_REPLAY => Ok(()),
            _ => self.0.replay(record, out),
        }
    }

    fn tick(&mut self, now_ms: u64, out: &mut Vec<Effect>) {
        if BUG != NEVER_RETRANSMITS {
            self.0.tick(now_ms, out);
        }
    }

    fn flush(&mut self, now_ms: u64, out: &mut Vec<Effect>) {
        self.0.flush(now_ms, out);
    }

    fn save(&self) -> Vec<u8> {
        self.0.save()
    }

    fn load(&mut self, saved: &[u8]) -> Result<(), Malformed> {
        self.0.load(saved)
    }

    fn holds(&self, id: UpdateId) -> bool {
        BUG == HOLDS_EVERYTHING || self.0.holds(id)
    }

    fn held_back_count(&self) -> usize {
        self.0.held_back_count()
    }

    fn held_back(&self, limit: usize) -> Vec<HeldBack> {
        self.0.held_back(limit)
    }

    fn past(&self) -> Dependencies {
        match BUG {
            EXPORTS_NO_PAST => Dependencies::default(),
            _ => self.0.past(),
        }
    }
}

fn buggy<const BUG: u8>(name: &str) -> Subject {
    Subject {
        tamper: |protocol| Box::new(Buggy::<BUG>(protocol)),
        ..Subject::named(name)
    }
}

fn passed_off(name: &str, promise: Ordering) -> Subject {
    Subject {
        promise,
        ..Subject::named(name)
    }
}

#[test]
fn exploration_catches_the_wrong_order() {
    let verdict = |subject| explore(subject, 3, &[at(0, &[]), at(1, &[]), at(0, &[])]).unwrap_err();
    use {Ordering::*, Violation::*};
    assert!(matches!(verdict(passed_off("none", Fifo)), TooEarly(..)));
    assert!(matches!(verdict(passed_off("ack", Causal)), TooEarly(..)));
    assert!(matches!(
        verdict(passed_off("none", Significant)),
        TooEarly(..)
    ));
    assert!(matches!(verdict(passed_off("barrier", Fifo)), TooLate(..)));
    assert!(matches!(
        verdict(passed_off("matrix", Total)),
        NoTotalOrder(_)
    ));
    assert!(matches!(
        verdict(buggy::<DELIVERS_TWICE>("token")),
        Twice(..)
    ));
}

#[test]
fn exploration_catches_a_past_lost_between_nodes() {
    let subject = buggy::<IGNORES_CLIENTS_PAST>("optimal");
    let plan = [at(0, &[0, 3]), hop(0, 1, &[1, 2]), at(2, &[2, 3])];
    assert_eq!(explore(subject, 4, &plan), Err(Violation::TooEarly(3, 2)));
}

#[test]
fn random_runs_catch_each_bug() {
    use Violation::*;
    let catches = |subject, expected: fn(Violation) -> bool| {
        (0..24).any(|seed| random::run(subject, seed).is_err_and(expected))
    };
    assert!(catches(
        passed_off("sequence", Ordering::Causal),
        |it| matches!(it, TooEarly(..))
    ));
    assert!(catches(
        buggy::<IGNORES_CLIENTS_PAST>("barrier"),
        |it| matches!(it, TooEarly(..))
    ));
    assert!(catches(buggy::<EXPORTS_NO_PAST>("matrix"), |it| matches!(
        it,
        PastLacks(..)
    )));
    assert!(catches(buggy::<NEVER_RETRANSMITS>("tree"), |it| matches!(
        it,
        Never(..)
    )));
    assert!(catches(buggy::<SKIPS_REPLAY>("ack"), |it| matches!(
        it,
        Forgotten(..)
    )));
    assert!(catches(
        buggy::<HOLDS_EVERYTHING>("history"),
        |it| matches!(it, Misreported(..))
    ));
}
