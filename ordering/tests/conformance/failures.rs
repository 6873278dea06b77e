//! What happens while a member is away, and when it returns.

use bytes::Bytes;
use ordo_ordering::{Busy, Ordering, Submission};

use crate::cluster::Cluster;
use crate::{Subject, node_id, node_ids};

#[test]
fn one_member_needs_nobody() {
    for subject in Subject::all() {
        let mut cluster = Cluster::new(subject, 1, &[], 0);
        for _ in 0..3 {
            cluster.submit(0, &[]).unwrap();
            cluster.finish().unwrap();
            cluster.crash(0, 0).unwrap();
        }
        cluster.finish().unwrap();
        assert_eq!(cluster.judge.nodes[0].delivered, 0b111);
        assert!(cluster.sent.is_empty() && cluster.nodes[0].protocol.needs(&[]).is_empty());
    }
}

#[test]
fn an_origin_waits_for_exactly_the_members_that_it_names() {
    let groups = [vec![0, 1, 2], vec![2, 3]];
    for subject in Subject::fixed() {
        let name = subject.kind.name;
        let sets: &[&[usize]] = &[&[], &groups[0], &groups[1]];
        for destinations in &sets[..if subject.kind.multicast { 3 } else { 1 }] {
            for away in [0, 1, 3] {
                let mut cluster = Cluster::new(subject, 4, &groups, 0);
                let needs = cluster.nodes[2].protocol.needs(&node_ids(destinations));
                assert!(subject.promise == Ordering::Total || needs.is_empty());
                if name == "token" {
                    // It needs only the holder, but cannot know who that is.
                    cluster.submit(away, &[]).unwrap();
                    cluster.finish().unwrap();
                }
                cluster.cut_off = Some(away);
                for _ in 0..4 {
                    cluster.submit(2, destinations).unwrap();
                    cluster.run(100).unwrap();
                }
                let waits = cluster.judge.waiting(2) != 0;
                assert_eq!(
                    waits,
                    needs.contains(&node_id(away)),
                    "{name} without {away}"
                );
                cluster.cut_off = None;
                cluster.finish().unwrap();
            }
        }
    }
}

#[test]
fn a_member_that_is_away_costs_little_and_catches_up_quickly() {
    for subject in Subject::fixed() {
        let name = subject.kind.name;
        let mut cluster = Cluster::new(subject, 3, &[], 0);
        cluster.cut_off = Some(2);
        (0..40).for_each(|update| cluster.submit(update % 2, &[]).unwrap());
        cluster.run(3000).unwrap();
        cluster.sent.clear();
        cluster.run(5000).unwrap();
        let bytes: usize = cluster.sent.iter().map(|it| it.message.len()).sum();
        assert!(bytes < 200, "{name} sent {bytes} bytes");
        cluster.crash(2, 0).unwrap();
        cluster.cut_off = None;
        cluster.run(600).unwrap();
        assert_eq!(cluster.judge.conclude(), Ok(()), "{name}");
    }
}

#[test]
fn a_restart_sends_nothing_again_that_had_arrived() {
    let mut cluster = Cluster::new(Subject::named("matrix"), 2, &[], 0);
    for _ in 0..10 {
        cluster.submit(0, &[]).unwrap();
        cluster.finish().unwrap();
    }
    cluster.sent.clear();
    cluster.crash(0, 0).unwrap();
    cluster.run(2000).unwrap();
    assert_eq!(cluster.sent.len(), 2, "a probe and its answer");
}

/// Submits large updates with no judge, and tells whether one was refused.
fn flood(cluster: &mut Cluster, origin: usize, count: usize) -> bool {
    let payload = Bytes::from(vec![0; 4 << 20]);
    (0..count).any(|_| {
        let mut outcome = Ok(());
        let submission = Submission::new(payload.clone());
        cluster
            .act(origin, |node, out| outcome = node.submit(submission, out))
            .unwrap();
        cluster.run(50).unwrap();
        cluster.sent.clear();
        cluster.nodes.iter_mut().for_each(|node| node.log.clear());
        outcome == Err(Busy)
    })
}

#[test]
fn a_full_queue_refuses_updates_until_it_empties() {
    // The queue is in turn the algorithm's, a channel's, that of another node, and the hold-back queue.
    for (name, away) in [("ack", 2), ("barrier", 2), ("sequencer", 2), ("token", 0)] {
        let mut cluster = Cluster::new(Subject::named(name), 3, &[], 0);
        cluster.is_judged = false;
        cluster.cut_off = Some(away);
        assert!(!flood(&mut cluster, 1, 15), "{name}");
        assert!(flood(&mut cluster, 1, 4), "{name}");
        cluster.cut_off = None;
        cluster.run(3000).unwrap();
        assert!(!flood(&mut cluster, 1, 1), "{name}");
    }
}
