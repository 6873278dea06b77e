//! The costs that the literature states, and who gets to see an update.

use ordo_ordering::TICK_MS;

use crate::cluster::Cluster;
use crate::{Subject, updates_in};

/// The hops and messages of one update in an idle cluster. With no flush and no tick, the channels
/// add nothing to what the algorithm sends.
fn cost(cluster: &mut Cluster, origin: usize, destinations: &[usize]) -> (usize, usize) {
    cluster.submit(origin, destinations).unwrap();
    cluster.store(origin).unwrap();
    let mut hops = 0;
    while !cluster.in_flight.is_empty() {
        hops += usize::from(cluster.judge.is_complete().is_err());
        for packet in std::mem::take(&mut cluster.in_flight) {
            cluster.receive(&packet).unwrap();
            cluster.store(packet.to).unwrap();
        }
    }
    cluster.judge.conclude().unwrap();
    (hops, cluster.sent.len())
}

#[test]
fn a_broadcast_costs_what_the_textbook_says() {
    for n in [3, 5, 8] {
        let expected = [
            ("ack", 1, 2 * (n - 1)),
            ("matrix", 1, n - 1),
            ("barrier", 1, n - 1),
            ("optimal", 1, n - 1),
            ("sequencer", 2, n),
            ("moving-sequencer", 2, 2 * (n - 1)),
            ("token", 3, 2 * n - 1),
            ("history", 2, n * (n - 1)),
            ("three-phase", 3, 3 * (n - 1)),
            ("tree", 2, n),
        ];
        for (name, hops, messages) in expected {
            let mut cluster = Cluster::new(Subject::named(name), n, &[], 0);
            assert_eq!(cost(&mut cluster, 1, &[]), (hops, messages), "{name}, {n}");
        }
    }
}

#[test]
fn three_phase_involves_only_the_destinations() {
    let mut cluster = Cluster::new(Subject::named("three-phase"), 8, &[], 0);
    assert_eq!(cost(&mut cluster, 2, &[2, 4, 7]), (3, 6));
    assert!(cluster.sent.iter().all(|it| [2, 4, 7].contains(&it.to)));
}

#[test]
fn only_destinations_see_a_payload() {
    // No tree serves a ring of groups without routing one of them through an outsider.
    let groups = [vec![0, 1], vec![1, 2], vec![2, 3], vec![0, 3]];
    let mut relayed = 0;
    for subject in Subject::all().filter(|subject| subject.kind.multicast) {
        for group in &groups {
            let mut cluster = Cluster::new(subject, 4, &groups, 0);
            cost(&mut cluster, group[0], group);
            for packet in cluster.sent.iter().filter(|it| !group.contains(&it.to)) {
                assert_eq!(subject.kind.name, "tree");
                assert_eq!(updates_in(&packet.message).count(), 0);
                relayed += 1;
            }
        }
    }
    assert!(relayed > 0);
}

#[test]
fn an_idle_cluster_sends_and_stores_nothing() {
    for subject in Subject::fixed() {
        let mut cluster = Cluster::new(subject, 4, &[], 0);
        let activity = |cluster: &Cluster| {
            let records: usize = cluster.nodes.iter().map(|node| node.log.len()).sum();
            (cluster.sent.len(), records)
        };
        cluster.run(1000).unwrap();
        assert_eq!(activity(&cluster), (0, 0), "{}", subject.kind.name);
        (0..4).for_each(|origin| cluster.submit(origin, &[]).unwrap());
        cluster.finish().unwrap();
        let before = activity(&cluster);
        cluster.run(5000).unwrap();
        assert_eq!(activity(&cluster), before, "{}", subject.kind.name);
    }
}

#[test]
fn a_slow_link_causes_no_retransmission() {
    for subject in Subject::fixed() {
        let mut cluster = Cluster::new(subject, 3, &[], 0);
        cluster.delay_ms = 500;
        for update in 0..20 {
            cluster.submit(update % 3, &[]).unwrap();
            cluster.run(TICK_MS).unwrap();
        }
        cluster.finish().unwrap();
        let with_payload = |it: &&crate::cluster::Packet| updates_in(&it.message).count() > 0;
        let sent = cluster.sent.iter().filter(with_payload);
        let mut sent: Vec<_> = sent.map(|it| (it.from, it.to, &it.message)).collect();
        let count = sent.len();
        sent.sort_unstable();
        sent.dedup();
        assert!(count > 0);
        assert_eq!(sent.len(), count, "{}", subject.kind.name);
    }
}
