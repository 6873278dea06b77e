//! Applying one update to the contents.

use ordo_client::api::limit;
use ordo_ordering::UpdateId;

use super::idempotency::Summand;
use super::objects::MOST_RUNS;
use super::{Body, Data, Object, Outcome, Refused, Register, State, Version};
use crate::config::Concurrent;
use crate::replica::command::{Command, Mutation, Observed};
use crate::replica::{Change, Compare, DataType, Event, Step, Test, Txn, Value};

/// The update being applied.
#[derive(Clone, Copy)]
struct Update {
    version: Version,
    /// Whether every replica applies it at the same point among the updates that it conflicts with.
    ordered: bool,
    /// When a time to live starts.
    now_ms: u64,
}

fn fits(number: i128) -> Result<(), Refused> {
    i64::try_from(number)
        .map(drop)
        .map_err(|_| Refused::Overflow)
}

impl Data {
    /// Applies a delivered update. For a retry of an ordered write, it gives the first one's outcome.
    pub fn apply(
        &mut self,
        id: UpdateId,
        command: Command,
        ordered: bool,
        now_ms: u64,
    ) -> Result<Outcome, Refused> {
        if self.in_order {
            self.ledger.applied.insert_through(id);
        } else {
            self.ledger.applied.insert(id);
        }
        let version = Version {
            clock: if ordered { 0 } else { command.clock },
            id,
        };
        let update = Update {
            version,
            ordered,
            now_ms,
        };
        let Some(once) = command.once else {
            return self.mutate(update, command.mutation);
        };
        if ordered {
            let part = command
                .mutation
                .key()
                .map_or(0, |key| self.digests.part(key));
            if let Some((body, first)) = self
                .ledger
                .ordered
                .get(&part)
                .and_then(|recent| recent.get(once.key))
            {
                return if body == once.body {
                    Ok(first)
                } else {
                    Err(Refused::Mismatch)
                };
            }
            let outcome = self.mutate(update, command.mutation)?;
            self.ledger.ordered.entry(part).or_default().insert(
                once,
                command.clock,
                outcome.clone(),
            );
            return Ok(outcome);
        }
        let summand = match &command.mutation {
            Mutation::Add { key, amount } | Mutation::Deposit { key, amount } => {
                let data_type = command.mutation.op().data_type();
                Some(Summand {
                    once,
                    version,
                    data_type,
                    key: key.clone(),
                    amount: *amount,
                })
            }
            _ => None,
        };
        let outcome = self.mutate(update, command.mutation)?;
        match summand {
            Some(summand) => self.remember(summand),
            None => self
                .ledger
                .unordered
                .insert(once, command.clock, outcome.clone()),
        }
        Ok(outcome)
    }

    /// Remembers a keyed add or deposit, and takes back any that it shows to be a retry.
    pub(super) fn remember(&mut self, summand: Summand) {
        for retry in self.ledger.summands.insert(summand) {
            self.objects
                .update(retry.data_type, &retry.key, &mut self.digests, |object| {
                    if let Some(tally) = object.tally_mut() {
                        tally.discount(retry.version.id, retry.amount);
                    }
                });
        }
    }

    fn mutate(&mut self, update: Update, mutation: Mutation) -> Result<Outcome, Refused> {
        match mutation {
            Mutation::Barrier(_) => {}
            Mutation::Register { change, only_if } if self.holds(&only_if) => {
                self.change(update, change)
            }
            Mutation::Register { .. } => return Err(Refused::Condition),
            Mutation::Txn(txn) => return self.transact(update, txn),
            Mutation::Expire { key, version } => self.expire(update, key, version),
            Mutation::Add { key, amount } => {
                if update.ordered {
                    fits(
                        self.objects
                            .number(DataType::Counter, &key)
                            .saturating_add(amount.into()),
                    )?;
                }
                self.add(update, DataType::Counter, &key, amount);
            }
            Mutation::Insert { key, members } => self.change_set(update, &key, members, true),
            Mutation::Remove { key, members } => self.change_set(update, &key, members, false),
            Mutation::Deposit { key, amount } if update.ordered => {
                fits(self.agreed(&key).saturating_add(amount.into()))?;
                self.shift(update, &key, amount.into());
            }
            Mutation::Deposit { key, amount } => self.add(update, DataType::Account, &key, amount),
            Mutation::Withdraw {
                key,
                amount,
                to,
                deposited,
            } => {
                self.withdraw(update, &key, amount.into(), to.as_deref(), deposited)?;
            }
        }
        Ok(Outcome::plain(update.version.id))
    }

    fn holds(&self, comparisons: &[Compare]) -> bool {
        comparisons.iter().all(|Compare { key, test }| {
            let live = self
                .registers
                .summary(key)
                .filter(|summary| summary.live().is_some());
            let has_etag = |etags: &[String]| {
                live.is_some_and(|live| etags.contains(&live.version.id.to_string()))
            };
            match test {
                Test::Exists(expected) => live.is_some() == *expected,
                Test::EtagIn(etags) => has_etag(etags),
                Test::EtagNotIn(etags) => !has_etag(etags),
                Test::Value(expected) => self
                    .registers
                    .get(key)
                    .is_some_and(|found| found.contents.value == expected),
            }
        })
    }

    /// Refuses steps that would read too much, before any of them has changed anything.
    fn check_reads(&self, steps: &[Step]) -> Result<(), Refused> {
        let mut bytes = 0;
        for (index, step) in steps.iter().enumerate() {
            let Step::Get(key) = step else { continue };
            let written = steps[..index].iter().rev().find_map(|step| match step {
                Step::Change(change) if change.key == *key => Some(change.contents.clone()),
                _ => None,
            });
            let contents = written.unwrap_or_else(|| Some(self.registers.get(key)?.contents));
            bytes += contents.map_or(0, |contents| contents.value.len());
            if bytes > limit::TXN_READ_BYTES {
                return Err(Refused::Reads);
            }
        }
        Ok(())
    }

    fn transact(&mut self, update: Update, txn: Txn) -> Result<Outcome, Refused> {
        let succeeded = self.holds(&txn.compare);
        let steps = if succeeded { txn.then } else { txn.otherwise };
        self.check_reads(&steps)?;
        let mut reads: Vec<Option<Value>> = Vec::new();
        for step in steps {
            match step {
                Step::Get(key) => reads.push(self.registers.get(&key)),
                Step::Change(change) => self.change(update, change),
            }
        }
        Ok(Outcome {
            id: update.version.id,
            succeeded,
            reads,
        })
    }

    fn change(&mut self, update: Update, Change { key, contents }: Change) {
        let register = Register {
            version: update.version,
            state: contents.clone().map_or(State::Deleted, State::Live),
        };
        let wins = match (update.ordered, self.concurrent) {
            (true, _) | (_, Concurrent::Arrival) => true,
            _ => self
                .registers
                .summary(&key)
                .is_none_or(|current| register.beats(current)),
        };
        if wins {
            self.store(update, &key, register);
            self.changes.push(Event {
                key,
                update: update.version.id,
                contents,
                expired: false,
            });
        }
    }

    fn store(&mut self, update: Update, key: &str, register: Register) {
        // In a total order nothing older can follow a delete, so it needs no tombstone.
        if update.ordered && register.live().is_none() {
            self.erase(key, update.version.id);
        } else {
            self.registers
                .set(key, Some(register), update.now_ms, &mut self.digests);
        }
    }

    fn expire(&mut self, update: Update, key: String, version: Version) {
        let id = update.version.id;
        let tombstone: Register = Register {
            version,
            state: State::Expired(id),
        };
        let current = self.registers.summary(&key).copied();
        let was_live = current.is_some_and(|current| current.live().is_some());
        let wins = match (update.ordered, self.concurrent) {
            (true, _) | (_, Concurrent::Arrival) => {
                was_live && current.is_some_and(|current| current.version == version)
            }
            _ => current.is_none_or(|current| tombstone.beats(&current)),
        };
        if wins {
            self.store(update, &key, tombstone);
        }
        if wins && was_live {
            self.changes.push(Event {
                key,
                update: id,
                contents: None,
                expired: true,
            });
        }
    }

    fn touch(
        &mut self,
        update: Update,
        data_type: DataType,
        key: &str,
        change: impl FnOnce(&mut Object, &ordo_ordering::IdSet),
    ) {
        let applied = &self.ledger.applied;
        self.objects
            .update(data_type, key, &mut self.digests, |object| {
                object.updates.insert(update.version.id);
                object.updates.coarsen(MOST_RUNS, applied);
                change(object, applied);
            });
    }

    fn add(&mut self, update: Update, data_type: DataType, key: &str, amount: i64) {
        self.touch(update, data_type, key, |object, applied| {
            if let Some(tally) = object.tally_mut() {
                tally.add(update.version.id, amount, applied);
            }
        });
    }

    fn change_set(&mut self, update: Update, key: &str, members: Observed, insert: bool) {
        self.touch(update, DataType::Set, key, |object, applied| {
            let Body::Set(set) = &mut object.body else {
                return;
            };
            for (member, observed) in members {
                let observed = if update.ordered {
                    set.inserts_of(&member)
                } else {
                    observed
                };
                set.cancel(&member, &observed, applied);
                if insert {
                    set.insert(member, update.version.id);
                }
            }
        });
    }

    fn agreed(&self, key: &str) -> i128 {
        self.objects
            .account(key)
            .map_or(0, |account| account.agreed())
    }

    fn shift(&mut self, update: Update, key: &str, amount: i128) {
        self.touch(update, DataType::Account, key, |object, _| {
            if let Body::Account(account) = &mut object.body {
                account.shift(amount);
            }
        });
    }

    fn withdraw(
        &mut self,
        update: Update,
        key: &str,
        amount: i128,
        to: Option<&str>,
        deposited: i128,
    ) -> Result<(), Refused> {
        if deposited > 0 {
            self.touch(update, DataType::Account, key, |object, _| {
                if let Body::Account(account) = &mut object.body {
                    account.vouch(deposited);
                }
            });
        }
        if self.agreed(key) < amount {
            return Err(Refused::Funds(self.agreed(key)));
        }
        if let Some(to) = to.filter(|&to| to != key) {
            fits(self.agreed(to).saturating_add(amount))?;
        }
        self.shift(update, key, -amount);
        if let Some(to) = to {
            self.shift(update, to, amount);
        }
        Ok(())
    }
}
