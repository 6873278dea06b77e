//! Strict serializability, by depth-first search over the orders that real time allows.
//!
//! A transaction is reduced to the versions that it needs from others and those that it leaves
//! behind. The search places one that only reads as soon as it fits, and never overwrites a version
//! that is still needed and cannot come back. It branches only over transactions that conflict,
//! directly or through others, with the one that ends first: the rest can as well come later.

use rustc_hash::FxHashSet;

use super::frontier::{Domain, Frontier, Searched, fingerprint};
use crate::Undecided;
use crate::operation::NEVER;
use crate::options::Budget;

/// A key, and one value of it, both numbered.
pub(super) type Version = (usize, usize);

#[derive(Clone)]
pub(super) struct Transaction {
    pub reads: Vec<Version>,
    pub writes: Vec<Version>,
    pub start: usize,
    pub end: usize,
    /// Whether its reads are conditions, as in a `cas`, and so hold even with the outcome unknown.
    pub is_conditional: bool,
}

impl Transaction {
    pub fn conflicts_with(&self, other: &Self) -> bool {
        let meet = |left: &[Version], right: &[Version]| {
            left.iter().any(|a| right.iter().any(|b| a.0 == b.0))
        };
        meet(&self.writes, &other.writes)
            || meet(&self.writes, &other.reads)
            || meet(&self.reads, &other.writes)
    }
}

pub(super) struct Search {
    /// Those that finished, in order of start, and from `finished` on the others.
    transactions: Vec<Transaction>,
    finished: usize,
    frontier: Frontier,
    is_placed: Vec<bool>,
    /// The current version of each key.
    store: Vec<usize>,
    /// Identifies the store and the unfinished transactions that are placed.
    fingerprint: u128,
    /// For each version: how many unplaced transactions need it, how many can make it, and the latest
    /// start of one that needs it.
    needs: Vec<u32>,
    sources: Vec<u32>,
    needed_until: Vec<usize>,
    /// Whether any transaction reads a version. Those that none reads are as good as each other.
    is_read: Vec<bool>,
    trail: Vec<usize>,
    overwritten: Vec<usize>,
}

impl Search {
    /// Prepares the history as it stood at position `until`.
    pub fn new(all: &[Transaction], until: usize, initial: &[usize], versions: usize) -> Self {
        let begun = all
            .iter()
            .take_while(|transaction| transaction.start <= until)
            .cloned();
        let (mut transactions, mut unfinished): (Vec<_>, Vec<_>) =
            begun.partition(|transaction| transaction.end <= until && transaction.end != NEVER);
        let finished = transactions.len();
        let frontier = Frontier::new(
            transactions
                .iter()
                .map(|transaction| (transaction.start, transaction.end))
                .collect(),
        );
        let (mut needs, mut sources, mut needed_until) =
            (vec![0; versions], vec![0; versions], vec![0; versions]);
        for transaction in &transactions {
            for &(_, version) in &transaction.reads {
                needs[version] += 1;
                needed_until[version] = transaction.start;
            }
        }
        for transaction in &mut unfinished {
            transaction.end = NEVER;
            transaction.reads.retain(|_| transaction.is_conditional);
        }
        let mut is_read = vec![false; versions];
        transactions
            .iter()
            .chain(&unfinished)
            .flat_map(|transaction| &transaction.reads)
            .for_each(|read| is_read[read.1] = true);
        unfinished.retain(|transaction| transaction.writes.iter().any(|write| is_read[write.1]));
        transactions.append(&mut unfinished);
        transactions
            .iter()
            .flat_map(|transaction| &transaction.writes)
            .for_each(|write| sources[write.1] += 1);
        Self {
            is_placed: vec![false; transactions.len()],
            transactions,
            finished,
            frontier,
            store: initial.to_vec(),
            fingerprint: 0,
            needs,
            sources,
            needed_until,
            is_read,
            trail: Vec::new(),
            overwritten: Vec::new(),
        }
    }

    pub fn run(mut self, budget: &Budget) -> Result<Searched, Undecided> {
        let mut visited = FxHashSet::default();
        // Moves yet to try, each with the length of the trail that it goes on from.
        let mut moves: Vec<(usize, usize)> = Vec::new();
        let mut furthest = 0;
        loop {
            while let Some(reader) = self.free_reader() {
                self.place(reader);
            }
            let Some(urgent) = self.frontier.most_urgent() else {
                return Ok(Searched::Found);
            };
            furthest = furthest.max(self.frontier.horizon());
            if visited.insert(self.frontier.fingerprint ^ self.fingerprint) {
                budget.hold(visited.capacity() * 32 + moves.capacity() * 16)?;
                let choices = self.choices(urgent, budget)?;
                moves.extend(
                    choices
                        .into_iter()
                        .rev()
                        .map(|choice| (choice, self.trail.len())),
                );
            }
            let Some((choice, depth)) = moves.pop() else {
                return Ok(Searched::Stuck(furthest));
            };
            while self.trail.len() > depth {
                self.unplace();
            }
            self.place(choice);
        }
    }

    fn reads_fit(&self, transaction: &Transaction) -> bool {
        transaction
            .reads
            .iter()
            .all(|&(key, version)| self.store[key] == version)
    }

    fn free_reader(&self) -> Option<usize> {
        let is_free = |transaction: &Transaction| {
            transaction.writes.is_empty() && self.reads_fit(transaction)
        };
        self.frontier
            .ready()
            .find(|&index| is_free(&self.transactions[index]))
    }

    /// The transactions worth placing next, the most promising first.
    fn choices(&self, urgent: usize, budget: &Budget) -> Result<Vec<usize>, Undecided> {
        let horizon = self.frontier.horizon();
        let unfinished = (self.finished..self.transactions.len())
            .take_while(|&index| self.transactions[index].start < horizon);
        let ready = self
            .frontier
            .ready()
            .chain(unfinished.filter(|&index| !self.is_placed[index]));
        let mut others: Vec<usize> = ready.filter(|&index| index != urgent).collect();
        let mut linked = vec![urgent];
        let mut next = 0;
        while let Some(&member) = linked.get(next) {
            budget.spend(others.len())?;
            linked.extend(others.extract_if(.., |other| {
                self.transactions[*other].conflicts_with(&self.transactions[member])
            }));
            next += 1;
        }
        Ok(linked
            .iter()
            .copied()
            .filter(|&index| self.may_place(index, &linked))
            .collect())
    }

    fn may_place(&self, index: usize, rivals: &[usize]) -> bool {
        let transaction = &self.transactions[index];
        let is_harmless = |&(key, version): &Version| {
            let old = self.store[key];
            let own_need =
                u32::from(index < self.finished && transaction.reads.contains(&(key, old)));
            let strands_old =
                old != version && self.needs[old] > own_need && self.sources[old] == 0;
            // A rival that must come before the last reader of this version would destroy it.
            let destroys = |&rival: &usize| {
                let other = &self.transactions[rival];
                rival != index
                    && other.end < self.needed_until[version]
                    && other.writes.iter().any(|write| write.0 == key)
            };
            !(strands_old || self.sources[version] == 1 && rivals.iter().any(destroys))
        };
        self.reads_fit(transaction) && transaction.writes.iter().all(is_harmless)
    }

    fn set(&mut self, key: usize, version: usize) -> usize {
        let old = std::mem::replace(&mut self.store[key], version);
        for changed in [old, version]
            .into_iter()
            .filter(|&changed| self.is_read[changed])
        {
            self.fingerprint ^= fingerprint(Domain::State, changed);
        }
        old
    }

    fn place(&mut self, index: usize) {
        self.is_placed[index] = true;
        self.trail.push(index);
        if index < self.finished {
            self.frontier.place(index);
            self.transactions[index]
                .reads
                .iter()
                .for_each(|read| self.needs[read.1] -= 1);
        } else {
            self.fingerprint ^= fingerprint(Domain::Guessed, index);
        }
        for write in 0..self.transactions[index].writes.len() {
            let (key, version) = self.transactions[index].writes[write];
            self.sources[version] -= 1;
            let old = self.set(key, version);
            self.overwritten.push(old);
        }
    }

    fn unplace(&mut self) {
        let Some(index) = self.trail.pop() else {
            return;
        };
        self.is_placed[index] = false;
        if index < self.finished {
            self.frontier.unplace(index);
            self.transactions[index]
                .reads
                .iter()
                .for_each(|read| self.needs[read.1] += 1);
        } else {
            self.fingerprint ^= fingerprint(Domain::Guessed, index);
        }
        let first = self.overwritten.len() - self.transactions[index].writes.len();
        for (write, old) in self.overwritten.split_off(first).into_iter().enumerate() {
            let (key, version) = self.transactions[index].writes[write];
            self.sources[version] += 1;
            self.set(key, old);
        }
    }
}
