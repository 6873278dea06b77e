//! Damaged messages, records and saved states may be refused or believed, but never panic.

use fastrand::Rng;
use ordo_ordering::{Effect, Protocol};

use crate::cluster::Cluster;
use crate::{Subject, node_id, submission};

/// The largest integer, as the encoding writes it.
const HUGE: [u8; 10] = [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01];

fn damage(rng: &mut Rng, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let at = rng.usize(..bytes.len());
    match rng.u32(..8) {
        0 => bytes.truncate(at),
        1 => bytes = (0..rng.usize(..30)).map(|_| rng.u8(..5)).collect(),
        2 => bytes[at] = rng.u8(..),
        3 => drop(bytes.splice(at..=at, HUGE)),
        4 | 5 => {
            // The same inside a nested message, whose length must grow with it.
            let is_length = |&it: &usize| (it + 1 + usize::from(bytes[it])) + 1 >= bytes.len();
            if let Some(length) = (0..at).find(is_length) {
                bytes[length] = bytes[length].wrapping_add(9);
            }
            bytes.splice(at..=at, HUGE);
        }
        _ => bytes[at] = rng.u8(..6),
    }
    bytes
}

/// Goes on using a node, whatever it has been made to believe.
fn exercise(node: &mut dyn Protocol, mut effects: Vec<Effect>, now_ms: u64) {
    let _ = node.submit(submission(0, &[]), &mut effects);
    node.tick(now_ms, &mut effects);
    while !effects.is_empty() {
        for effect in std::mem::take(&mut effects) {
            if let Effect::Persist(record) = effect {
                // What a node asked to store, it must be able to read: else it could not restart.
                node.stored(&record, &mut effects).unwrap();
            }
        }
        node.flush(now_ms, &mut effects);
    }
    let _ = (node.held_back(5), node.past(), node.needs(&[]), node.save());
}

fn attempt(subject: Subject, seed: u64) -> usize {
    let mut rng = Rng::with_seed(seed);
    let groups = [vec![0, 1], vec![1, 2]];
    let mut cluster = Cluster::new(subject, 3, &groups, seed);
    cluster.delay_ms = 100;
    for update in 0..6 {
        let some = groups.get(update % 3).filter(|_| subject.kind.multicast);
        cluster
            .submit(update % 3, some.map_or(&[], |it| it))
            .unwrap();
        cluster.run(50).unwrap();
    }
    cluster.finish().unwrap();

    let at = seed as usize % 3;
    let fresh = || subject.build(at, 3, &groups, seed);
    let mut refused = 0;
    for _ in 0..4 {
        let mut node = fresh();
        for packet in cluster.sent.iter().filter(|packet| packet.to == at) {
            let mut effects = Vec::new();
            for message in [damage(&mut rng, &packet.message), packet.message.to_vec()] {
                let outcome = node.receive(node_id(packet.from), &message, &mut effects);
                refused += usize::from(outcome.is_err());
            }
            if rng.u32(..4) == 0 || effects.iter().any(|it| matches!(it, Effect::Persist(_))) {
                exercise(&mut *node, effects, packet.sent_ms);
            }
        }

        let mut node = fresh();
        for record in &cluster.nodes[at].log {
            if rng.u32(..3) > 0
                || node
                    .replay(&damage(&mut rng, record), &mut Vec::new())
                    .is_err()
            {
                let _ = node.replay(record, &mut Vec::new());
            }
        }
        exercise(&mut *node, Vec::new(), 0);

        let (mut node, saved) = (fresh(), cluster.nodes[at].protocol.save());
        if node.load(&damage(&mut rng, &saved)).is_ok() {
            exercise(&mut *node, Vec::new(), 0);
        }
    }
    refused
}

#[test]
fn nothing_panics() {
    let seeds = std::env::var("ORDO_SEEDS").map_or(9, |seeds| seeds.parse().unwrap());
    let mut panicked = Vec::new();
    for subject in Subject::all() {
        let mut refused = 0;
        for seed in 0..seeds {
            match std::panic::catch_unwind(|| attempt(subject, seed)) {
                Ok(count) => refused += count,
                Err(_) => panicked.push((subject.kind.name, seed)),
            }
        }
        assert!(refused > 0, "{} believes anything", subject.kind.name);
    }
    assert_eq!(panicked, [], "these protocols panicked, with these seeds");
}

#[test]
fn a_saved_state_fits_only_its_own_protocol_node_and_members() {
    let (token, history) = (Subject::named("token"), Subject::named("history"));
    let saved = token.build(0, 3, &[], 0).save();
    assert!(token.build(0, 3, &[], 0).load(&saved).is_ok());
    for (subject, me, size) in [(history, 0, 3), (token, 1, 3), (token, 0, 4)] {
        assert!(subject.build(me, size, &[], 0).load(&saved).is_err());
    }
}
