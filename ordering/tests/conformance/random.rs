//! Seeded runs with loss, duplication, reordering, slow disks, snapshots, crashes and roaming clients.
//!
//! `ORDO_SEEDS=1000` runs more of them.

use fastrand::Rng;

use crate::Subject;
use crate::cluster::{Cluster, Session};
use crate::judge::Violation;

const UPDATES: usize = 30;

fn subset(rng: &mut Rng, size: usize) -> Vec<usize> {
    let mut nodes = rng.choose_multiple(0..size, 3);
    rng.shuffle(&mut nodes);
    nodes.truncate(rng.usize(1..=3));
    nodes.sort_unstable();
    nodes
}

/// Gives the cluster after the run, so that a caller can see that something happened.
pub fn run(subject: Subject, seed: u64) -> Result<Cluster, Violation> {
    let mut rng = Rng::with_seed(seed);
    let size = 2 + seed as usize % if subject.kind.multicast { 6 } else { 4 };
    let groups: Vec<_> = (0..rng.usize(1..6))
        .map(|_| subset(&mut rng, size))
        .collect();
    let mut cluster = Cluster::new(subject, size, &groups, seed);
    let mut sessions = vec![Session::default(); 2];
    let loss_percent = [0, 5, 30][rng.usize(..3)];
    while cluster.submitted < UPDATES {
        let at = rng.usize(..size);
        match rng.u32(..200) {
            0..8 => {
                let destinations = match rng.u32(..6) {
                    _ if !subject.kind.multicast => Vec::new(),
                    0 => Vec::new(),
                    1 => subset(&mut rng, size),
                    _ => groups[rng.usize(..groups.len())].clone(),
                };
                let session = &sessions[rng.usize(..sessions.len())];
                if rng.bool() && cluster.judge.admits(at, &session.token, session.seen)? {
                    cluster.submit_in(session, at, &destinations)?;
                } else {
                    cluster.submit(at, &destinations)?;
                }
            }
            8..14 if subject.carries_pasts() => {
                let session = &mut sessions[rng.usize(..2)];
                session.token.add(&cluster.nodes[at].protocol.past());
                session.seen |= cluster.judge.nodes[at].past;
            }
            14 => cluster.crash(at, rng.usize(..3))?,
            15 => cluster.save(at),
            16..20 => cluster.tick()?,
            20..24 => cluster.check_reports(at)?,
            24..40 => cluster.flush(at)?,
            40..60 => cluster.drain(at)?,
            60..100 => cluster.store(at)?,
            _ if cluster.in_flight.is_empty() => {}
            _ => {
                let packet = cluster
                    .in_flight
                    .swap_remove(rng.usize(..cluster.in_flight.len()));
                if rng.u32(..100) >= loss_percent {
                    cluster.receive(&packet)?;
                }
                if rng.u32(..10) == 0 {
                    cluster.in_flight.push(packet);
                }
            }
        }
    }
    cluster.finish()?;
    (0..size).try_for_each(|at| cluster.check_reports(at))?;
    Ok(cluster)
}

#[test]
fn every_protocol_keeps_its_promise_under_faults() {
    let seeds = std::env::var("ORDO_SEEDS").map_or(24, |seeds| seeds.parse().unwrap());
    for subject in Subject::all() {
        let name = subject.kind.name;
        let mut delivered = 0;
        for seed in 0..seeds {
            match std::panic::catch_unwind(|| run(subject, seed)) {
                Ok(Ok(cluster)) => delivered += u64::from(cluster.judge.owed.count_ones()),
                Ok(Err(violation)) => panic!("{name}, seed {seed}: {violation:?}"),
                Err(_) => panic!("{name}, seed {seed}: see the panic above"),
            }
        }
        assert!(delivered > seeds * UPDATES as u64 / 2, "{name} did little");
    }
}
