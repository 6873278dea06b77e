//! Classification against the definitions, applied by brute force to random small executions.

use std::collections::{BTreeMap, BTreeSet};

use ordo_theory::execution::{Builder, Execution};

#[derive(Clone, Copy)]
struct Event {
    process: usize,
    message: usize,
    is_send: bool,
}

/// Events in one order that they could have happened in, and happened-before as a matrix.
struct Model {
    events: Vec<Event>,
    before: Vec<Vec<bool>>,
    /// Each send with one of its receives.
    pairs: Vec<(usize, usize)>,
}

impl Model {
    fn random(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let processes = random.usize(2..=4);
        let (multicast, to_self, lossy) = (random.bool(), random.u8(..4) == 0, random.u8(..4) == 0);
        let (total, haste) = (random.usize(1..=6), random.u8(2..9));
        let (mut events, mut in_flight, mut sent) = (Vec::new(), Vec::new(), 0);
        while sent < total || !in_flight.is_empty() {
            if sent < total && (in_flight.is_empty() || random.u8(..10) > haste) {
                let process = random.usize(..processes);
                events.push(Event {
                    process,
                    message: sent,
                    is_send: true,
                });
                let mut receivers: Vec<_> = (0..processes)
                    .filter(|&to| to_self || to != process)
                    .collect();
                random.shuffle(&mut receivers);
                receivers.truncate(if multicast { random.usize(1..=3) } else { 1 });
                receivers.retain(|_| !lossy || random.u8(..4) > 0);
                in_flight.extend(receivers.into_iter().map(|process| Event {
                    process,
                    message: sent,
                    is_send: false,
                }));
                sent += 1;
            } else {
                // Favouring the newest message makes overtaking common.
                let at = if random.bool() {
                    in_flight.len() - 1
                } else {
                    random.usize(..in_flight.len())
                };
                events.push(in_flight.remove(at));
            }
        }
        let count = events.len();
        let mut before = vec![vec![false; count]; count];
        let mut pairs = Vec::new();
        for a in (0..count).rev() {
            for b in a + 1..count {
                let carries = events[a].is_send && events[a].message == events[b].message;
                if carries {
                    pairs.push((a, b));
                }
                if carries || events[a].process == events[b].process {
                    before[a] = (0..count)
                        .map(|c| before[a][c] || before[b][c] || c == b)
                        .collect();
                }
            }
        }
        Self {
            events,
            before,
            pairs,
        }
    }

    fn execution(&self) -> Execution {
        let mut builder = Builder::new();
        for event in &self.events {
            let (process, message) = (event.process.to_string(), event.message.to_string());
            if event.is_send {
                builder.send(&process, &message)
            } else {
                builder.receive(&process, &message)
            };
        }
        builder.build().unwrap()
    }

    fn together(&self, a: usize, b: usize) -> bool {
        self.events[a].process == self.events[b].process
    }

    fn for_all_pairs(&self, holds: impl Fn((usize, usize), (usize, usize)) -> bool) -> bool {
        self.pairs
            .iter()
            .all(|&one| self.pairs.iter().all(|&other| holds(one, other)))
    }

    fn fifo(&self) -> bool {
        self.for_all_pairs(|(s, r), (t, q)| {
            !(self.together(s, t) && self.together(r, q) && self.before[s][t]) || self.before[r][q]
        })
    }

    fn causal(&self) -> bool {
        self.for_all_pairs(|(s, r), (t, q)| {
            !(self.together(r, q) && self.before[s][t]) || self.before[r][q]
        })
    }

    fn total(&self) -> bool {
        self.for_all_pairs(|(s, r), (t, q)| {
            !(self.together(r, q) && self.before[r][q])
                || self.for_all_pairs(|(s2, r2), (t2, q2)| {
                    !(s2 == s && t2 == t && self.together(r2, q2)) || self.before[r2][q2]
                })
        })
    }

    /// Searches for a linear extension in which each send is followed at once by all its receives.
    fn can_finish_non_separated(&self, done: &BTreeSet<usize>) -> bool {
        let mut left = self
            .events
            .iter()
            .filter(|event| event.is_send && !done.contains(&event.message))
            .peekable();
        left.peek().is_none()
            || left.any(|send| {
                let mut done = done.clone();
                done.insert(send.message);
                let is_done = |event: usize| done.contains(&self.events[event].message);
                let all = || 0..self.events.len();
                all()
                    .filter(|&b| is_done(b))
                    .all(|b| all().all(|a| !self.before[a][b] || is_done(a)))
                    && self.can_finish_non_separated(&done)
            })
    }

    fn find(&self, message: &str, receiver: Option<&str>) -> usize {
        let matches = |event: &Event| {
            event.message.to_string() == message
                && receiver.map_or(event.is_send, |name| {
                    !event.is_send && event.process.to_string() == name
                })
        };
        self.events.iter().position(matches).unwrap()
    }
}

#[test]
fn verdicts_and_witnesses_agree_with_the_definitions() {
    let mut classes = BTreeMap::new();
    for seed in 0..6_000 {
        let model = Model::random(seed);
        let found = model.execution().classify();
        let verdicts @ [fifo, causal, total, synchronous] = [
            found.fifo.is_none(),
            found.causal.is_none(),
            found.total.is_none(),
            found.synchronous.is_none(),
        ];
        let expected = [
            model.fifo(),
            model.causal(),
            model.total(),
            model.can_finish_non_separated(&BTreeSet::new()),
        ];
        assert_eq!(verdicts, expected, "seed {seed}");
        assert!(
            synchronous <= causal && causal <= fifo && synchronous <= total,
            "seed {seed}"
        );
        *classes.entry(verdicts).or_insert(0) += 1;

        for pair in found.fifo.iter().chain(&found.causal) {
            let chain: Vec<usize> = [&pair.overtaken]
                .into_iter()
                .chain(&pair.through)
                .chain([&pair.overtaker])
                .map(|name| model.find(name, None))
                .collect();
            assert!(
                chain.windows(2).all(|step| model.before[step[0]][step[1]]),
                "seed {seed}"
            );
            let [late, early] = [&pair.overtaken, &pair.overtaker]
                .map(|name| model.find(name, Some(&pair.receiver)));
            assert!(early < late, "seed {seed}");
        }
        if let Some(pair) = &found.fifo {
            assert!(
                model.together(
                    model.find(&pair.overtaken, None),
                    model.find(&pair.overtaker, None)
                ),
                "seed {seed}"
            );
        }
        if let Some(pair) = &found.total {
            let in_order = pair.processes.each_ref().map(|at| {
                model.find(&pair.messages[0], Some(at)) < model.find(&pair.messages[1], Some(at))
            });
            assert_eq!(in_order, [true, false], "seed {seed}");
        }
        if let Some(crown) = &found.synchronous {
            let sends: Vec<usize> = crown
                .messages
                .iter()
                .map(|name| model.find(name, None))
                .collect();
            assert!(
                sends.len() >= 2 && sends.iter().collect::<BTreeSet<_>>().len() == sends.len(),
                "seed {seed}"
            );
            for (&send, &next) in sends.iter().zip(sends.iter().cycle().skip(1)) {
                // A lost message can only be in a crown between a send to oneself and its receive.
                let lost = model.pairs.iter().all(|&(s, _)| s != next) && sends.len() == 2;
                assert!(
                    lost || model
                        .pairs
                        .iter()
                        .any(|&(s, r)| s == next && model.before[send][r]),
                    "seed {seed}"
                );
            }
        }
    }
    // Synchronous, and each of causal, FIFO and neither with and without total order.
    assert_eq!(classes.len(), 7, "{classes:?}");
}

#[test]
fn the_other_characterisations_of_causal_order_agree() {
    let mut seen = BTreeSet::new();
    for seed in 0..6_000 {
        let model = Model::random(seed);
        // The interval of a message to oneself holds whatever one does meanwhile.
        if model.pairs.iter().any(|&(s, r)| model.together(s, r)) {
            continue;
        }
        let before = &model.before;
        let for_all_events = |holds: &dyn Fn(usize, usize, usize) -> bool| {
            model
                .pairs
                .iter()
                .all(|&(s, r)| (0..model.events.len()).all(|e| holds(s, r, e)))
        };
        let message_order = model.for_all_pairs(|(s, r), (t, q)| !before[s][t] || !before[q][r]);
        let empty_interval = for_all_events(&|s, r, e| !(before[s][e] && before[e][r]));
        let common_past = for_all_events(&|s, r, e| !before[e][r] || !before[s][e]);
        let common_future = for_all_events(&|s, r, e| !before[s][e] || !before[e][r]);
        let causal = model.execution().classify().causal.is_none();
        assert_eq!(
            [message_order, empty_interval, common_past, common_future],
            [causal; 4],
            "seed {seed}"
        );
        seen.insert(causal);
    }
    assert_eq!(seen.len(), 2);
}

#[test]
fn clocks_and_timestamps_respect_happened_before() {
    for seed in 0..1_500 {
        let model = Model::random(seed);
        let execution = model.execution();
        let clocks = execution.vector_clocks().unwrap();
        let clocked: Vec<_> = clocks
            .events()
            .map(|event| {
                let (verb, message) = event.event.split_once(' ').unwrap();
                (
                    model.find(message, (verb == "recv").then_some(event.process)),
                    event.clock,
                )
            })
            .collect();
        assert_eq!(clocked.len(), model.events.len());
        let times: Option<BTreeMap<&str, usize>> =
            execution.timestamps().ok().map(BTreeMap::from_iter);
        for &(a, clock_a) in &clocked {
            for &(b, clock_b) in &clocked {
                let smaller =
                    clock_a != clock_b && clock_a.iter().zip(clock_b).all(|(x, y)| x <= y);
                assert_eq!(smaller, model.before[a][b], "seed {seed}");
                let [one, other] = [a, b].map(|event| model.events[event].message.to_string());
                if let Some(times) = times.as_ref().filter(|_| smaller && one != other) {
                    assert!(times[&*one] < times[&*other], "seed {seed}");
                }
            }
        }
    }
}

#[test]
fn a_process_per_channel_makes_any_execution_synchronous_and_keeps_each_history() {
    let histories = |execution: &Execution| -> Vec<(String, String)> {
        let clocks = execution.vector_clocks().unwrap();
        let original = clocks.events().filter(|event| !event.process.contains('>'));
        original
            .map(|event| {
                (
                    event.process.into(),
                    event.event.split('>').next().unwrap().into(),
                )
            })
            .collect()
    };
    for seed in 0..1_500 {
        let execution = Model::random(seed).execution();
        let buffered = execution.with_channel_processes();
        let read_back: Execution = buffered.to_string().parse().unwrap();
        assert!(
            buffered.timestamps().is_ok() && read_back.timestamps().is_ok(),
            "seed {seed}"
        );
        assert_eq!(histories(&buffered), histories(&execution), "seed {seed}");
    }
}

#[test]
fn channel_processes_take_no_name_that_is_in_use() {
    let execution: Execution = "a: send m, send m>b\nb: recv m\na>b: recv m>b"
        .parse()
        .unwrap();
    let buffered: Execution = execution
        .with_channel_processes()
        .to_string()
        .parse()
        .unwrap();
    assert_eq!(
        (buffered.processes().len(), buffered.message_count()),
        (5, 4)
    );
}
