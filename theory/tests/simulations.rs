//! Rendezvous and completion, over many seeds.

use ordo_theory::sim::completion::{self, Collection, Completion};
use ordo_theory::sim::rendezvous::{self, Protocol};

#[test]
fn rendezvous_has_neither_the_crowns_nor_the_deadlocks_of_simpler_protocols() {
    let (mut crowns, mut deadlocks) = (0, 0);
    for seed in 0..500 {
        let (processes, each) = (2 + seed as usize % 6, 1 + seed as usize % 11);
        let run = |protocol| rendezvous::run(protocol, processes, each, seed).unwrap();
        let bagrodia = run(Protocol::Bagrodia);
        assert!(!bagrodia.deadlocked, "seed {seed}");
        assert_eq!(bagrodia.delivered, processes * each, "seed {seed}");
        assert_eq!(bagrodia.execution.timestamps().err(), None, "seed {seed}");
        assert!(
            (2 * bagrodia.delivered..=3 * bagrodia.delivered).contains(&bagrodia.wire_messages),
            "seed {seed}"
        );
        crowns += usize::from(run(Protocol::Asynchronous).execution.timestamps().is_err());
        deadlocks += usize::from(run(Protocol::Blocking).deadlocked);
    }
    assert!(
        crowns > 250 && deadlocks > 250,
        "{crowns} crowns, {deadlocks} deadlocks"
    );
}

#[test]
fn everyone_who_decides_agrees_at_the_textbook_cost() {
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        let n = random.usize(1..=7);
        let (failing, quorum) = (random.usize(..=n), random.usize(1..=n));
        for (rule, completes) in [
            (Completion::Atomic, failing == 0),
            (Completion::Alternative, failing < n),
            (Completion::Quorum(quorum), n - failing >= quorum),
        ] {
            for collection in [Collection::Centralized, Collection::Distributed] {
                let run = completion::run(rule, collection, n, failing, seed).unwrap();
                let (told, messages, hops) = match (collection, rule) {
                    (Collection::Distributed, _) => (n, n + n * n, 2),
                    (Collection::Centralized, Completion::Atomic) => (n, 3 * n, 3),
                    (Collection::Centralized, _) => (0, 2 * n, 2),
                };
                assert_eq!(
                    (run.completed, run.messages, run.hops),
                    (completes, messages, hops),
                    "seed {seed}"
                );
                assert_eq!(
                    (run.committed, run.aborted),
                    if completes { (told, 0) } else { (0, told) },
                    "seed {seed}"
                );
            }
        }
    }
}
