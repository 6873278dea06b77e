//! Every interleaving of small cases.
//!
//! A node is its saved state, so each step is also a save and a load. Interleavings that lead to the
//! same states, messages in flight and history are followed once.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use bytes::Bytes;
use ordo_ordering::{Dependencies, Effect, Ordering, Protocol};

use crate::cluster::Cluster;
use crate::judge::{Judge, Verdict, Violation};
use crate::{Subject, node_id, position, submission};

/// An update to submit at any moment after the earlier ones of its origin.
#[derive(Clone, Copy, Debug)]
pub struct Planned {
    origin: usize,
    destinations: &'static [usize],
    /// Where its client has just been.
    coming_from: Option<usize>,
}

pub const fn at(origin: usize, destinations: &'static [usize]) -> Planned {
    Planned {
        origin,
        destinations,
        coming_from: None,
    }
}

pub const fn hop(from: usize, origin: usize, destinations: &'static [usize]) -> Planned {
    Planned {
        coming_from: Some(from),
        ..at(origin, destinations)
    }
}

/// Saved states and messages are kept once, and known by number.
type Blob = usize;
/// A node's next state, and its effects on the way there.
type Outcome = (Blob, Rc<[Effect]>);

#[derive(Clone, PartialEq, Eq, Hash)]
struct World {
    nodes: Vec<Blob>,
    /// Receiver, sender and message, sorted.
    in_flight: Vec<(usize, usize, Blob)>,
    unsubmitted: u8,
    judge: Judge,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Input {
    /// An update, and the state of the node that its client comes from.
    Submit(usize, Option<Blob>),
    Receive(usize, Blob),
}

struct Explorer<'a> {
    subject: Subject,
    size: usize,
    plan: &'a [Planned],
    groups: Vec<Vec<usize>>,
    blobs: Vec<Bytes>,
    numbers: HashMap<Bytes, Blob>,
    steps: HashMap<(usize, Blob, Input), Outcome>,
    pasts: HashMap<(usize, Blob), Dependencies>,
    visited: HashSet<World>,
}

impl Explorer<'_> {
    fn number(&mut self, blob: Bytes) -> Blob {
        *self.numbers.entry(blob.clone()).or_insert_with(|| {
            self.blobs.push(blob);
            self.blobs.len() - 1
        })
    }

    fn revive(&self, node: usize, state: Blob) -> Box<dyn Protocol> {
        let mut protocol = self.subject.build(node, self.size, &self.groups, 0);
        protocol.load(&self.blobs[state]).unwrap();
        protocol
    }

    fn past(&mut self, node: usize, state: Blob) -> Dependencies {
        if !self.pasts.contains_key(&(node, state)) {
            let past = self.revive(node, state).past();
            self.pasts.insert((node, state), past);
        }
        self.pasts[&(node, state)].clone()
    }

    fn compute(&mut self, node: usize, state: Blob, input: Input) -> Outcome {
        let (mut protocol, mut effects) = (self.revive(node, state), Vec::new());
        match input {
            Input::Submit(update, visited) => {
                let planned = self.plan[update];
                let mut submission = submission(update, planned.destinations);
                if let Some((from, state)) = planned.coming_from.zip(visited) {
                    submission.dependencies = self.past(from, state);
                }
                protocol.submit(submission, &mut effects).unwrap();
            }
            Input::Receive(from, message) => protocol
                .receive(node_id(from), &self.blobs[message], &mut effects)
                .unwrap(),
        }
        let mut next = 0;
        while let Some(effect) = effects.get(next).cloned() {
            if let Effect::Persist(record) = effect {
                protocol.stored(&record, &mut effects).unwrap();
            }
            next += 1;
        }
        (self.number(protocol.save().into()), effects.into())
    }

    fn step(&mut self, mut world: World, node: usize, input: Input) -> Verdict {
        let key = (node, world.nodes[node], input);
        if !self.steps.contains_key(&key) {
            let step = self.compute(node, key.1, input);
            self.steps.insert(key, step);
        }
        let (state, effects) = self.steps[&key].clone();
        world.nodes[node] = state;
        for effect in effects.iter() {
            match effect {
                Effect::Persist(record) => world.judge.stored(node, record),
                Effect::Deliver(delivery) => world.judge.delivered(node, delivery)?,
                Effect::Send { to, message } => {
                    let message = self.number(message.clone());
                    world.in_flight.push((position(*to), node, message));
                }
                _ => {}
            }
        }
        world.judge.is_prompt(node)?;
        world.in_flight.sort_unstable();
        self.explore(world)
    }

    fn submit(&mut self, world: &World, update: usize) -> Verdict {
        let planned = self.plan[update];
        let mut brought = 0;
        if let Some(from) = planned.coming_from {
            brought = world.judge.nodes[from].past;
            let token = self.past(from, world.nodes[from]);
            if !world.judge.admits(planned.origin, &token, brought)? {
                return Ok(());
            }
        }
        let mut next = world.clone();
        next.unsubmitted &= !(1 << update);
        next.judge
            .submitted(update, planned.origin, planned.destinations);
        next.judge.made(update, brought);
        let visited = planned.coming_from.map(|from| world.nodes[from]);
        self.step(next, planned.origin, Input::Submit(update, visited))
    }

    fn explore(&mut self, world: World) -> Verdict {
        if !self.visited.insert(world.clone()) {
            return Ok(());
        }
        if world.in_flight.is_empty() {
            world.judge.conclude()?;
        }
        for origin in 0..self.size {
            let is_next =
                |&it: &usize| world.unsubmitted & 1 << it != 0 && self.plan[it].origin == origin;
            if let Some(update) = (0..self.plan.len()).find(is_next) {
                self.submit(&world, update)?;
            }
        }
        for index in 0..world.in_flight.len() {
            let mut next = world.clone();
            let (to, from, message) = next.in_flight.remove(index);
            self.step(next, to, Input::Receive(from, message))?;
        }
        Ok(())
    }
}

/// Gives the number of distinct global states.
pub fn explore(subject: Subject, size: usize, plan: &[Planned]) -> Result<usize, Violation> {
    let mut explorer = Explorer {
        subject,
        size,
        plan,
        groups: plan.iter().map(|it| it.destinations.to_vec()).collect(),
        blobs: Vec::new(),
        numbers: HashMap::new(),
        steps: HashMap::new(),
        pasts: HashMap::new(),
        visited: HashSet::new(),
    };
    let fresh = |node| {
        let saved = subject.build(node, size, &explorer.groups, 0).save();
        explorer.number(saved.into())
    };
    let world = World {
        nodes: (0..size).map(fresh).collect(),
        in_flight: Vec::new(),
        unsubmitted: (1 << plan.len()) - 1,
        judge: Judge::new(subject, size),
    };
    explorer.explore(world)?;
    Ok(explorer.visited.len())
}

fn check(subject: Subject, size: usize, plan: &[Planned]) {
    let name = subject.kind.name;
    match explore(subject, size, plan) {
        Ok(states) => {
            println!("{name}: {states} states for {plan:?}");
            assert!(states > plan.len() + 1, "{name} had no choices to make");
        }
        Err(violation) => panic!("{name}: {violation:?} in {plan:?}"),
    }
}

#[test]
fn broadcasts() {
    for subject in Subject::all().filter(|subject| !subject.is_consensus()) {
        check(subject, 3, &[at(1, &[]), at(2, &[])]);
        check(subject, 2, &[at(1, &[]), at(0, &[]), at(1, &[])]);
        if subject.promise != Ordering::Total {
            check(subject, 3, &[at(0, &[]), at(1, &[]), at(0, &[])]);
        }
    }
}

#[test]
fn multicasts() {
    for subject in Subject::all().filter(|subject| subject.kind.multicast) {
        // A ring of groups; one origin with two groups, either way round; origins outside their groups.
        check(
            subject,
            3,
            &[at(0, &[0, 1]), at(1, &[1, 2]), at(2, &[0, 2])],
        );
        check(subject, 3, &[at(2, &[0, 1, 2]), at(2, &[1, 2])]);
        check(subject, 3, &[at(2, &[1, 2]), at(2, &[0, 1, 2])]);
        check(subject, 3, &[at(0, &[1, 2]), at(1, &[2])]);
    }
}

#[test]
fn causality_through_other_nodes_and_clients() {
    for subject in Subject::all().filter(|subject| subject.carries_pasts()) {
        check(
            subject,
            4,
            &[at(0, &[0, 1, 3]), at(1, &[1, 2]), at(2, &[2, 3])],
        );
        check(
            subject,
            3,
            &[at(0, &[2]), at(0, &[1]), at(1, &[0, 2]), at(0, &[2])],
        );
        check(
            subject,
            4,
            &[at(0, &[0, 3]), hop(0, 1, &[1, 2]), at(2, &[2, 3])],
        );
        check(
            subject,
            4,
            &[at(0, &[1, 3]), at(0, &[2]), hop(0, 2, &[1]), at(1, &[3])],
        );
    }
}

/// Consensus never falls silent and cannot be saved between steps, so every order of its first steps
/// is run from the start, and then left to finish.
#[test]
fn the_first_steps_of_consensus() {
    const STEPS: usize = 5;
    for subject in Subject::all().filter(|subject| subject.is_consensus()) {
        let (mut schedules, mut runs) = (vec![Vec::new()], 0);
        while let Some(mut schedule) = schedules.pop() {
            let mut cluster = Cluster::new(subject, 3, &[], 0);
            cluster.run(0).unwrap();
            for origin in [0, 1] {
                cluster.submit(origin, &[]).unwrap();
                cluster.drain(origin).unwrap();
            }
            for step in 0..STEPS {
                if step == schedule.len() {
                    let others = 1..cluster.in_flight.len();
                    schedules.extend(others.map(|choice| [&schedule[..], &[choice]].concat()));
                    schedule.push(0);
                }
                let packet = cluster.in_flight.remove(schedule[step]);
                cluster.receive(&packet).unwrap();
                cluster.drain(packet.to).unwrap();
            }
            assert_eq!(cluster.finish(), Ok(()), "{schedule:?}");
            runs += 1;
        }
        assert!(runs > 100, "only {runs} schedules");
    }
}
