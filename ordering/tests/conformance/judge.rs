//! Holds a run to an ordering's definition. It keeps its own happened-before relation, from the
//! events alone, and reads none of a protocol's metadata.

use ordo_ordering::{Delivery, Dependencies, Ordering, UpdateId};

use crate::{Subject, node_id, updates_in};

/// A set of updates, a bit for each.
pub type Updates = u64;

pub fn each(updates: Updates) -> impl Iterator<Item = usize> {
    let rests = std::iter::successors(Some(updates), |rest| Some(rest & rest.wrapping_sub(1)));
    rests
        .take_while(|&rest| rest != 0)
        .map(|rest| rest.trailing_zeros() as usize)
}

/// What went wrong, with the node and the update.
#[derive(Debug, PartialEq)]
pub enum Violation {
    Uninvited(usize, usize),
    Twice(usize, usize),
    Misnamed(usize, usize),
    TooEarly(usize, usize),
    TooLate(usize, usize),
    Never(usize, usize),
    Forgotten(usize, usize),
    Misreported(usize, usize),
    /// A client's past did not make the node wait for the update.
    PastLacks(usize, usize),
    /// No one order explains the deliveries and real time, for these updates.
    NoTotalOrder(Vec<usize>),
}

pub type Verdict = Result<(), Violation>;

fn none_of(updates: Updates, violation: impl Fn(usize) -> Violation) -> Verdict {
    each(updates).next().map(violation).map_or(Ok(()), Err)
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Update {
    origin: usize,
    destinations: Vec<usize>,
    id: Option<UpdateId>,
    /// What must come first, at the nodes that it is for.
    predecessors: Updates,
    /// What came first somewhere, or in real time.
    seen_after: Updates,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Node {
    pub addressed: Updates,
    made: Updates,
    pub arrived: Updates,
    pub delivered: Updates,
    /// Everything that happened before this node's present.
    pub past: Updates,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Judge {
    promise: Ordering,
    is_consensus: bool,
    keeps_origin_order: bool,
    updates: Vec<Update>,
    pub nodes: Vec<Node>,
    /// The updates that every destination must deliver in the end.
    pub owed: Updates,
    /// Those that their origins have delivered.
    answered: Updates,
}

impl Judge {
    pub fn new(subject: Subject, size: usize) -> Self {
        Self {
            promise: subject.promise,
            is_consensus: subject.is_consensus(),
            keeps_origin_order: !subject.kind.elastic,
            updates: Vec::new(),
            nodes: vec![Node::default(); size],
            owed: 0,
            answered: 0,
        }
    }

    pub fn submitted(&mut self, update: usize, origin: usize, destinations: &[usize]) {
        let mut destinations = destinations.to_vec();
        if destinations.is_empty() {
            destinations.extend(0..self.nodes.len());
        }
        for &node in &destinations {
            self.nodes[node].addressed |= 1 << update;
        }
        let alike = each(self.answered).filter(|&it| self.updates[it].destinations == destinations);
        let seen_after = alike.map(|earlier| 1 << earlier).sum();
        let count = self.updates.len().max(update + 1);
        self.updates.resize(count, Update::default());
        self.updates[update] = Update {
            origin,
            destinations,
            seen_after,
            ..Update::default()
        };
        self.owed |= Updates::from(self.is_consensus) << update;
    }

    /// The origin has stored a submission, from a client that had seen `brought`.
    pub fn made(&mut self, update: usize, brought: Updates) {
        const EVEN: Updates = 0x5555_5555_5555_5555;
        let entry = &mut self.updates[update];
        let node = &mut self.nodes[entry.origin];
        entry.predecessors = match self.promise {
            Ordering::Fifo => node.made,
            Ordering::Causal => node.past | brought,
            Ordering::Significant => node.delivered & (EVEN << (update % 2)),
            _ if self.keeps_origin_order => node.made,
            _ => 0,
        };
        node.made |= 1 << update;
        node.past |= brought | 1 << update;
        let sequence = node.made.count_ones().into();
        entry.id = Some(UpdateId::new(node_id(entry.origin), sequence));
        self.owed |= 1 << update;
    }

    pub fn stored(&mut self, node: usize, record: &[u8]) {
        updates_in(record).for_each(|update| self.nodes[node].arrived |= 1 << update);
    }

    pub fn id(&self, update: usize) -> Option<UpdateId> {
        self.updates[update].id
    }

    /// The predecessors of an update that a node has yet to deliver.
    pub fn lacks(&self, node: usize, update: usize) -> Updates {
        let node = &self.nodes[node];
        self.updates[update].predecessors & node.addressed & !node.delivered
    }

    pub fn waiting(&self, node: usize) -> Updates {
        let node = &self.nodes[node];
        node.arrived & node.addressed & !node.delivered
    }

    pub fn delivered(&mut self, at: usize, delivery: &Delivery) -> Verdict {
        let update = updates_in(&delivery.payload).next().unwrap();
        let (bit, lacks) = (1 << update, self.lacks(at, update));
        let (entry, node) = (&mut self.updates[update], &mut self.nodes[at]);
        if self.is_consensus {
            entry.id.get_or_insert(delivery.id);
        }
        none_of(bit & !node.addressed, |it| Violation::Uninvited(at, it))?;
        none_of(bit & node.delivered, |it| Violation::Twice(at, it))?;
        none_of(lacks, |_| Violation::TooEarly(at, update))?;
        if entry.id != Some(delivery.id) {
            return Err(Violation::Misnamed(at, update));
        }
        if self.promise == Ordering::Total {
            entry.seen_after |= node.delivered;
            self.answered |= Updates::from(at == entry.origin) << update;
        }
        node.delivered |= bit;
        node.past |= bit | entry.predecessors;
        self.owed |= bit;
        Ok(())
    }

    /// Outside total order, nothing may wait once its predecessors are delivered.
    pub fn is_prompt(&self, node: usize) -> Verdict {
        let late = each(self.waiting(node)).find(|&update| self.lacks(node, update) == 0);
        let late = late.filter(|_| self.promise != Ordering::Total);
        late.map_or(Ok(()), |update| Err(Violation::TooLate(node, update)))
    }

    /// Whether a node has delivered its own part of a token. If so, that must be its part of all
    /// that the client has seen.
    pub fn admits(
        &self,
        at: usize,
        token: &Dependencies,
        seen: Updates,
    ) -> Result<bool, Violation> {
        let node = &self.nodes[at];
        let is_delivered = |id| each(node.delivered).any(|update| self.id(update) == Some(id));
        if token
            .iter()
            .any(|(to, id)| to == node_id(at) && !is_delivered(id))
        {
            return Ok(false);
        }
        let lacking = seen & node.addressed & !node.delivered;
        none_of(lacking, |update| Violation::PastLacks(at, update)).map(|()| true)
    }

    /// A crash may take the proposals that nobody has delivered.
    pub fn crashed(&mut self, node: usize) {
        let delivered = self.nodes.iter().fold(0, |all, node| all | node.delivered);
        for update in each(self.owed & !delivered) {
            if self.is_consensus && self.updates[update].origin == node {
                self.owed &= !(1 << update);
            }
        }
    }

    pub fn is_complete(&self) -> Verdict {
        self.nodes.iter().enumerate().try_for_each(|(at, node)| {
            let undelivered = self.owed & node.addressed & !node.delivered;
            none_of(undelivered, |update| Violation::Never(at, update))
        })
    }

    /// The checks for the end of a run.
    pub fn conclude(&self) -> Verdict {
        self.is_complete()?;
        let mut unordered = self.owed;
        while unordered != 0 {
            let first = each(unordered).find(|&it| self.updates[it].seen_after & unordered == 0);
            let first = first.ok_or_else(|| Violation::NoTotalOrder(each(unordered).collect()))?;
            unordered &= !(1 << first);
        }
        Ok(())
    }
}
