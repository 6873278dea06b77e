//! Turns the objects of a backup into writes, and keeps a bounded number of them in flight.

use std::collections::BTreeMap;

use indicatif::ProgressBar;
use ordo_client::api::{BackupLine, BackupRegister, Status, Step, limit};
use ordo_client::{Acks, Client, Error};
use tokio::task::JoinSet;

use crate::client::batch::{Batch, Register, Sending, json_bytes, sending};
use crate::client::failure::Result;
use crate::client::output;
use crate::client::placement::{Holders, holders};

const WRITES_IN_FLIGHT: usize = 16;
/// Room for the brackets and commas around a set's members.
const MEMBER_BYTES: usize = limit::JSON_BYTES - 2 * limit::SET_MEMBERS;

pub struct Loader<'a> {
    client: &'a Client,
    status: &'a Status,
    /// The puts that wait for company, by space and part.
    batches: BTreeMap<(&'a str, Holders<'a>), Batch>,
    writes: JoinSet<std::result::Result<(), Error>>,
    progress: ProgressBar,
}

impl<'a> Loader<'a> {
    pub fn new(client: &'a Client, status: &'a Status, objects: u64) -> Self {
        Self {
            client,
            status,
            batches: BTreeMap::new(),
            writes: JoinSet::new(),
            progress: output::progress("restoring", Some(objects)),
        }
    }

    /// Makes an object fit to be written, or says why no node would take it.
    pub fn prepare(line: &mut BackupLine, clamp: bool) -> std::result::Result<(), String> {
        match line {
            BackupLine::Register(register) => put(register.clone()).map(drop),
            BackupLine::Account(account) if account.value < 0 => {
                Err(format!("the balance of {:?} is negative", account.key))
            }
            BackupLine::Counter(number) | BackupLine::Account(number) => {
                let nearest = nearest(number.value).into();
                if nearest != number.value && !clamp {
                    let (key, value) = (&number.key, number.value);
                    return Err(format!(
                        "{key:?} is {value}, which no write can reach; --clamp restores it as {nearest}"
                    ));
                }
                number.value = nearest;
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Takes an object that has been prepared.
    pub async fn push(&mut self, line: BackupLine) -> Result {
        let client = self.client;
        self.progress.inc(1);
        match line {
            BackupLine::Register(register) => {
                let Some((name, space)) = self.status.spaces.get_key_value(&register.space) else {
                    return Err(format!("there is no space {}", register.space).into());
                };
                let part = (name.as_str(), holders(&space.placement, &register.key));
                let batch = self.batches.entry(part).or_default();
                match batch.push(put(register)?, &space.placement) {
                    Some(full) => self.start(full.send(client, name, Acks::Majority)).await,
                    None => Ok(()),
                }
            }
            BackupLine::Counter(it) => {
                let add = client.add(&it.space, &it.key, nearest(it.value));
                self.start(sending(add.acks(Acks::Majority))).await
            }
            BackupLine::Account(it) => {
                let deposit = client.deposit(&it.space, &it.key, nearest(it.value));
                self.start(sending(deposit.acks(Acks::Majority))).await
            }
            BackupLine::Set(set) => {
                let mut rest = set.members.as_slice();
                while !rest.is_empty() {
                    let (members, later) = rest.split_at(members_that_fit(rest));
                    let insert = client.insert(&set.space, &set.key, members);
                    self.start(sending(insert.acks(Acks::Majority))).await?;
                    rest = later;
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Waits until every object is on a majority of its holders.
    pub async fn finish(mut self) -> Result {
        for ((space, _), batch) in std::mem::take(&mut self.batches) {
            self.start(batch.send(self.client, space, Acks::Majority))
                .await?;
        }
        self.drain_to(0).await
    }

    async fn start(&mut self, write: Sending) -> Result {
        self.writes.spawn(write);
        self.drain_to(WRITES_IN_FLIGHT).await
    }

    async fn drain_to(&mut self, most: usize) -> Result {
        while self.writes.len() > most
            && let Some(ended) = self.writes.join_next().await
        {
            ended.map_err(|error| error.to_string())??;
        }
        Ok(())
    }
}

fn put(register: BackupRegister) -> std::result::Result<Step, String> {
    let register = Register {
        key: register.key,
        value: register.value,
        value_base64: register.value_base64,
        content_type: register.content_type,
        ttl_ms: register.ttl_ms,
        _etag: None,
    };
    register.into_put()
}

fn nearest(value: i128) -> i64 {
    value.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

/// How many of the first members go in one insert: at least one.
fn members_that_fit(members: &[String]) -> usize {
    let mut bytes = 0;
    let fitting = members
        .iter()
        .take(limit::SET_MEMBERS)
        .take_while(|member| {
            bytes += json_bytes(member);
            bytes <= MEMBER_BYTES
        });
    fitting.count().max(1)
}
