//! The event loop: it hosts one protocol at each node, carries its messages, and counts.
//!
//! A message is the algorithm's own if its receiver stores it. The rest is upkeep. Consensus stores
//! few of its messages, so there a message is its own if a submission set it off, and not a timer.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use ordo_ordering::{
    Effect, Kind, NodeId, OperationId, Ordering, Protocol, Setup, Signature, Submission, TICK_MS,
    Touch,
};

use super::workload::{Plan, Workload, up_to};

/// A payload is this mark and the update's number, so that it can be found in a message.
const MARK: &[u8] = b"\xfeupdate";
const PAYLOAD_BYTES: usize = MARK.len() + size_of::<u32>();
/// Under significant order, each update overwrites one of this many objects.
const OBJECTS: u64 = 16;
const TICK: Duration = Duration::from_millis(TICK_MS);

pub(super) enum Happening {
    Submitted,
    Delivered,
}

#[derive(Default)]
pub(super) struct Run {
    pub messages: usize,
    pub upkeep_messages: usize,
    pub metadata_bytes: usize,
    pub held: usize,
    pub remote_deliveries: usize,
    /// Of the updates that reached all their destinations.
    pub latencies: Vec<Duration>,
    /// A node, what happened there, and to which update.
    pub history: Vec<(usize, Happening, usize)>,
}

enum Event {
    Submit(usize),
    Tick,
    Arrive {
        from: usize,
        to: usize,
        message: Bytes,
        from_submission: bool,
    },
}

struct Network<'a> {
    kind: &'static Kind,
    workload: &'a Workload,
    plan: &'a Plan,
    nodes: Vec<Box<dyn Protocol>>,
    rng: Rng,
    /// By time, and then in the order of scheduling.
    agenda: BTreeMap<(Duration, u64), Event>,
    scheduled: u64,
    start: Duration,
    now: Duration,
    /// For each update, how many destinations have yet to deliver it.
    undelivered: Vec<usize>,
    run: Run,
}

pub(super) fn is_consensus(kind: &Kind) -> bool {
    kind.elastic && kind.ordering == Ordering::Total
}

fn id(node: usize) -> NodeId {
    NodeId(node as u64 + 1)
}

fn ids(nodes: &[usize]) -> Vec<NodeId> {
    nodes.iter().copied().map(id).collect()
}

fn build(kind: &Kind, me: usize, workload: &Workload, plan: &Plan) -> Box<dyn Protocol> {
    let mut setup = Setup::new(id(me), (0..workload.nodes).map(id).collect());
    setup.groups = plan.groups.iter().map(|group| ids(group)).collect();
    setup.seed = workload.seed.wrapping_add(me as u64);
    let overwrite = Signature {
        changes_state: true,
        has_input: true,
        has_output: false,
    };
    let put = setup.table.define("put", overwrite);
    setup.table.require(put, put, ordo_ordering::Class::Causal);
    kind.build(&setup)
}

pub(super) fn run(kind: &'static Kind, workload: &Workload, plan: &Plan) -> Run {
    let longest_hop = workload.delay + workload.jitter;
    // Consensus gets the time to elect a leader.
    let start = (8 * longest_hop + TICK) * u32::from(is_consensus(kind));
    let nodes = (0..workload.nodes).map(|me| build(kind, me, workload, plan));
    let mut network = Network {
        kind,
        workload,
        plan,
        nodes: nodes.collect(),
        rng: Rng::with_seed(!workload.seed),
        agenda: BTreeMap::new(),
        scheduled: 0,
        start,
        now: Duration::ZERO,
        undelivered: vec![0; plan.updates.len()],
        run: Run::default(),
    };
    network.schedule(Duration::ZERO, Event::Tick);
    let mut end = start;
    for (number, update) in plan.updates.iter().enumerate() {
        network.schedule(start + update.at, Event::Submit(number));
        end = start + update.at + 100 * (longest_hop + TICK);
    }
    while let Some(((now, _), event)) = network.agenda.pop_first()
        && now <= end
    {
        network.now = now;
        network.handle(event);
        if network.run.latencies.len() == plan.updates.len() {
            // The last answers and their acknowledgements count too.
            end = end.min(now + 3 * longest_hop);
        }
    }
    network.run
}

impl Network<'_> {
    fn schedule(&mut self, at: Duration, event: Event) {
        self.scheduled += 1;
        self.agenda.insert((at, self.scheduled), event);
    }

    fn handle(&mut self, event: Event) {
        let mut effects = Vec::new();
        match event {
            Event::Submit(number) => self.submit(number),
            Event::Tick => {
                for node in 0..self.nodes.len() {
                    self.nodes[node].tick(self.now.as_millis() as u64, &mut effects);
                    self.carry_out(node, std::mem::take(&mut effects), false);
                }
                self.schedule(self.now + TICK, Event::Tick);
            }
            Event::Arrive {
                from,
                to,
                message,
                from_submission,
            } => {
                self.nodes[to]
                    .receive(id(from), &message, &mut effects)
                    .expect("the network damages nothing");
                let is_own = if is_consensus(self.kind) {
                    from_submission
                } else {
                    effects.iter().any(|it| matches!(it, Effect::Persist(_)))
                };
                self.count(&message, is_own);
                self.carry_out(to, effects, from_submission);
            }
        }
    }

    fn submit(&mut self, number: usize) {
        let update = &self.plan.updates[number];
        let mut submission = Submission::new([MARK, &(number as u32).to_le_bytes()].concat());
        submission.touches = vec![Touch {
            object: self.rng.u64(..OBJECTS),
            operation: OperationId(0),
        }];
        self.undelivered[number] = self.nodes.len();
        if self.kind.multicast {
            submission.destinations = ids(&self.plan.groups[update.group]);
            self.undelivered[number] = submission.destinations.len();
        }
        let (origin, mut effects) = (update.origin, Vec::new());
        // A refused update counts as one that was never delivered.
        if self.nodes[origin].submit(submission, &mut effects).is_ok() {
            self.run
                .history
                .push((origin, Happening::Submitted, number));
            self.carry_out(origin, effects, true);
        }
    }

    fn count(&mut self, message: &[u8], is_own: bool) {
        if is_own {
            let windows = message.windows(MARK.len());
            let payloads = windows.filter(|it| it[0] == MARK[0] && *it == MARK).count();
            self.run.messages += 1;
            self.run.metadata_bytes += message.len().saturating_sub(payloads * PAYLOAD_BYTES);
        } else if self.now >= self.start {
            self.run.upkeep_messages += 1;
        }
    }

    /// Carries out effects, and all that follow from them at this node.
    fn carry_out(&mut self, node: usize, effects: Vec<Effect>, from_submission: bool) {
        let (mut effects, mut more) = (VecDeque::from(effects), Vec::new());
        loop {
            if effects.is_empty() {
                self.nodes[node].flush(self.now.as_millis() as u64, &mut more);
                effects.extend(more.drain(..));
            }
            match effects.pop_front() {
                None => return,
                Some(Effect::Persist(record)) => {
                    self.nodes[node]
                        .stored(&record, &mut more)
                        .expect("the disk damages nothing");
                    effects.extend(more.drain(..));
                }
                Some(Effect::Send { to, message }) => {
                    let delay = self.workload.delay + up_to(self.workload.jitter, &mut self.rng);
                    let arrival = Event::Arrive {
                        from: node,
                        to: to.0 as usize - 1,
                        message,
                        from_submission,
                    };
                    self.schedule(self.now + delay, arrival);
                }
                Some(Effect::Hold(update)) => {
                    self.run.held += usize::from(update.origin != id(node))
                }
                Some(Effect::Deliver(delivery)) => self.delivered(node, &delivery.payload),
                Some(_) => {}
            }
        }
    }

    fn delivered(&mut self, node: usize, payload: &[u8]) {
        let number = payload.last_chunk().expect("a payload ends in its number");
        let number = u32::from_le_bytes(*number) as usize;
        let update = &self.plan.updates[number];
        self.run.history.push((node, Happening::Delivered, number));
        self.run.remote_deliveries += usize::from(node != update.origin);
        self.undelivered[number] -= 1;
        if self.undelivered[number] == 0 {
            self.run.latencies.push(self.now - self.start - update.at);
        }
    }
}
