//! The simulator finds nothing wrong with the replica, and does find each planted bug.

use ordo_lab::sim::{Counted, Settings, run, survey};

#[test]
fn sim_keeps_every_promise_under_every_fault() {
    let survey = survey(1..=200, &Settings::default(), 2, || {});
    assert!(
        survey.failures.is_empty(),
        "replay with `ordo sim --seed N`: {:#?}",
        survey.failures
    );
    use Counted::*;
    for what in [
        Operations,
        HeldBack,
        DroppedBatches,
        Wipes,
        MemberChanges,
        Snapshots,
        FramesSent,
        Repeats,
    ] {
        assert!(survey.counts.contains_key(&what), "never: {what}");
    }
}

#[test]
fn sim_replays_a_seed_exactly() {
    let settings = Settings::default();
    let fingerprints = || Vec::from_iter((1..=6).map(|seed| run(seed, &settings).fingerprint));
    let first = fingerprints();
    assert_eq!(first, fingerprints());
    assert!(first.windows(2).all(|pair| pair[0] != pair[1]));
}

#[cfg(debug_assertions)]
#[test]
fn sim_catches_each_planted_bug() {
    for (bug, protocol, broken) in [
        (
            "ignored-dependencies",
            "vector",
            "causal-delivery is broken",
        ),
        ("stale-read", "raft", "linearizable is broken"),
        ("early-answer", "none", "counter is broken"),
        ("applied-twice", "sequence", "integrity is broken"),
    ] {
        let mut settings = Settings::default();
        settings.planted = ordo_server::replica::Planted::named(bug);
        (settings.protocol, settings.nodes) = (ordo_ordering::Kind::named(protocol), Some(3));
        let mut violations = (1..=30).flat_map(|seed| run(seed, &settings).violations);
        assert!(
            violations.any(|violation| violation.starts_with(broken)),
            "{bug} went unnoticed"
        );
    }
}
