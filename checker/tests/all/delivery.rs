//! Delivery logs against the definitions, tested pair by pair.

use fastrand::Rng;
use ordo_checker::delivery::{Log, Logs, Property, Update, UpdateId};
use ordo_checker::{Options, Undecided, Verdict};

use crate::support::{closure, seeds};

const NAMES: [&str; 3] = ["a", "b", "c"];

struct Sent {
    id: UpdateId,
    destinations: Vec<usize>,
    direct_past: Vec<usize>,
    is_acknowledged: bool,
    is_total: bool,
    action: (&'static str, &'static str, Option<&'static str>),
}

fn conflict(first: &str, second: &str) -> bool {
    first != second || first == "put"
}

/// Replicas that broadcast, and deliver what is in flight in a nearly right order.
fn simulate(random: &mut Rng) -> (Vec<Sent>, [Vec<usize>; 3], Logs) {
    let (mut sent, mut orders, mut logs) =
        (Vec::<Sent>::new(), [const { Vec::new() }; 3], Logs::new());
    let mut in_flight = Vec::new();
    let (is_explicit, is_partial, count) = (random.bool(), random.bool(), random.usize(2..7));
    while sent.len() < count || !in_flight.is_empty() {
        if sent.len() < count && random.u8(..3) == 0 {
            let origin = random.usize(..3);
            let update = Sent {
                id: UpdateId::new(NAMES[origin], sent.len() as u64),
                destinations: (0..3)
                    .filter(|&other| other == origin || !is_partial || random.bool())
                    .collect(),
                direct_past: orders[origin]
                    .iter()
                    .copied()
                    .filter(|_| !is_explicit || random.bool())
                    .collect(),
                is_acknowledged: random.bool(),
                is_total: random.u8(..3) == 0,
                action: (
                    ["x", "x", "y"][random.usize(..3)],
                    ["put", "add"][random.usize(..2)],
                    [None, Some("m"), Some("n")][random.usize(..3)],
                ),
            };
            let (object, operation, member) = update.action;
            let mut described = Update::new(update.id.clone())
                .doing(object, operation, member)
                .to(update.destinations.iter().map(|&at| NAMES[at]));
            described = if is_explicit {
                described.after(update.direct_past.iter().map(|&at| sent[at].id.clone()))
            } else {
                described
            };
            described = if update.is_acknowledged {
                described.acknowledged()
            } else {
                described
            };
            logs.describe(if update.is_total {
                described.total()
            } else {
                described
            });
            in_flight.extend(
                update
                    .destinations
                    .iter()
                    .filter(|&&other| other != origin)
                    .map(|&other| (other, sent.len())),
            );
            orders[origin].push(sent.len());
            sent.push(update);
        } else if !in_flight.is_empty() {
            let (replica, update) = in_flight.remove(if random.bool() {
                0
            } else {
                random.usize(..in_flight.len())
            });
            let copies = match random.u8(..40) {
                0 => 0,
                1 => 2,
                _ => 1,
            };
            orders[replica].extend(vec![update; copies]);
        }
    }
    for (name, order) in NAMES.iter().zip(&orders) {
        logs.add(Log::new(name).delivering(order.iter().map(|&update| sent[update].id.clone())));
    }
    (sent, orders, logs)
}

#[test]
fn every_property_agrees_with_its_definition() {
    let mut answers = [[0; 2]; 7];
    for seed in seeds(2000) {
        let (sent, orders, logs) = simulate(&mut Rng::with_seed(seed));
        let causal = closure(sent.len(), |first, second| {
            sent[second].direct_past.contains(&first)
        });
        let position =
            |replica: usize, update| orders[replica].iter().position(|&other| other == update);
        let precedes = |replica, first, second| {
            position(replica, first)
                .zip(position(replica, second))
                .is_some_and(|(a, b)| a < b)
        };
        let pairs =
            || (0..sent.len()).flat_map(|first| (0..sent.len()).map(move |second| (first, second)));
        let respects = |before: &dyn Fn(usize, usize) -> bool| {
            pairs().filter(|&(a, b)| before(a, b)).all(|(a, b)| {
                sent[a]
                    .destinations
                    .iter()
                    .all(|&at| position(at, b).is_none() || precedes(at, a, b))
            })
        };
        let is_disputed =
            |(a, b)| (0..3).any(|at| precedes(at, a, b)) && (0..3).any(|at| precedes(at, b, a));
        let is_everywhere = |update: usize| {
            sent[update]
                .destinations
                .iter()
                .all(|&at| position(at, update).is_some())
        };
        let is_dependent = |&(a, b): &(usize, usize)| {
            let (x, y) = (sent[a].action, sent[b].action);
            x.0 == y.0
                && x.2.zip(y.2).is_none_or(|(m, n)| m == n)
                && conflict(x.1, y.1)
                && (causal[a][b] || (sent[a].is_total && sent[b].is_total))
        };
        let check = |property| logs.check(property, &Options::default());
        let results = [
            (
                check(Property::Fifo),
                respects(&|a, b| a < b && sent[a].id.origin == sent[b].id.origin),
            ),
            (check(Property::Causal), respects(&|a, b| causal[a][b])),
            (check(Property::Total), !pairs().any(is_disputed)),
            (
                check(Property::Validity),
                (0..sent.len())
                    .all(|update| !sent[update].is_acknowledged || is_everywhere(update)),
            ),
            (
                check(Property::Integrity),
                orders
                    .iter()
                    .all(|order| (0..order.len()).all(|at| !order[..at].contains(&order[at]))),
            ),
            (
                check(Property::UniformAgreement),
                (0..sent.len()).all(is_everywhere),
            ),
            (
                logs.check_trace_equivalence(conflict, &Options::default()),
                (0..sent.len()).all(is_everywhere)
                    && !pairs().filter(is_dependent).any(is_disputed),
            ),
        ];
        for (index, (verdict, expected)) in results.into_iter().enumerate() {
            assert_eq!(
                (verdict.is_valid(), verdict.violation().is_none()),
                (expected, expected),
                "seed {seed}, property {index}: {verdict}\n{orders:?}"
            );
            answers[index][usize::from(expected)] += 1;
        }
    }
    assert!(
        answers.iter().flatten().all(|&count| count > 40),
        "{answers:?}"
    );
}

fn ids(origin: &str, sequences: &[u64]) -> Vec<UpdateId> {
    sequences
        .iter()
        .map(|&sequence| UpdateId::new(origin, sequence))
        .collect()
}

fn beside_the_origin(log: Log) -> Logs {
    let mut logs = Logs::new();
    logs.add(Log::new("a").delivering(ids("a", &[1, 2, 3])));
    logs.add(log);
    logs
}

fn holds(logs: &Logs, property: Property) -> bool {
    logs.check(property, &Options::default()).is_valid()
}

#[test]
fn a_gap_excuses_only_what_it_can_hide() {
    let b = || Log::new("b");
    let cases = [
        (b().delivering(ids("a", &[3])), false),
        (b().gap().delivering(ids("a", &[3])), true),
        (b().gap().delivering(ids("a", &[3, 2])), false),
        (b().delivering(ids("a", &[1, 3])).gap(), false),
        (
            b().snapshot(ids("a", &[2])).delivering(ids("a", &[3])),
            true,
        ),
        (
            b().snapshot(ids("a", &[1])).delivering(ids("a", &[3])),
            false,
        ),
    ];
    for (log, expected) in cases {
        let logs = beside_the_origin(log);
        assert_eq!(
            [Property::Fifo, Property::Causal].map(|property| holds(&logs, property)),
            [expected; 2],
            "{logs:?}"
        );
    }
}

#[test]
fn crashes_and_wiped_disks_excuse_missing_updates() {
    let behind = || Log::new("b").delivering(ids("a", &[1, 2]));
    assert!(holds(
        &beside_the_origin(behind().unfinished()),
        Property::UniformAgreement
    ));
    let mut logs = beside_the_origin(behind());
    assert!(!holds(&logs, Property::UniformAgreement));
    logs.describe(Update::new(UpdateId::new("a", 3)).lost());
    assert!(holds(&logs, Property::UniformAgreement));
}

#[test]
fn integrity_needs_a_broadcast_to_that_replica() {
    assert!(!holds(
        &beside_the_origin(Log::new("b").delivering(ids("a", &[4]))),
        Property::Integrity
    ));
    let mut logs = beside_the_origin(Log::new("b").delivering(ids("a", &[1])));
    assert!(holds(&logs, Property::Integrity));
    let mut strict = logs.clone();
    strict.all_are_described();
    assert!(!holds(&strict, Property::Integrity));
    logs.describe(Update::new(UpdateId::new("a", 1)).to(["a"]));
    assert!(!holds(&logs, Property::Integrity));
}

#[test]
fn updates_in_each_others_past_are_a_violation() {
    let mut logs = Logs::new();
    logs.add(Log::new("a").delivering([ids("b", &[1]), ids("a", &[1])].concat()));
    logs.add(Log::new("b").delivering([ids("a", &[1]), ids("b", &[1])].concat()));
    assert_eq!(
        logs.check(Property::Causal, &Options::default())
            .violation()
            .unwrap()
            .anomaly,
        "cyclic-past"
    );
}

#[test]
fn empty_logs_are_no_pass() {
    assert_eq!(
        Logs::new().check(Property::Total, &Options::default()),
        Verdict::Undecided(Undecided::Empty)
    );
}
