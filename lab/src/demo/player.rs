//! One ordering's part in a scenario: its writes, and what the nodes show of them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use ordo_client::Client;
use ordo_client::api::Code;

use super::definition::{Change, Kind, Progress, See, Write};
use super::{Error, PATIENCE};

const POLL: Duration = Duration::from_millis(20);
/// More than all scenarios together deliver in one space.
const LATEST_UPDATES: usize = 100;

/// A write in flight or answered: its update's id, or `None` if there was too little money.
type Answer = Shared<BoxFuture<'static, Result<Option<String>, ordo_client::Error>>>;

pub(super) struct Player<'run> {
    side: usize,
    space: &'run str,
    prefix: &'run str,
    nodes: &'run [(String, Client)],
    writes: BTreeMap<String, Answer>,
}

impl<'run> Player<'run> {
    pub fn new(
        side: usize,
        space: &'run str,
        prefix: &'run str,
        nodes: &'run [(String, Client)],
    ) -> Self {
        Self {
            side,
            space,
            prefix,
            nodes,
            writes: BTreeMap::new(),
        }
    }

    fn node(&self, name: &str) -> Result<&Client, Error> {
        let found = self.nodes.iter().find(|(node, _)| node == name);
        let found = found.ok_or_else(|| Error::Unknown(format!("the node {name:?}")))?;
        Ok(&found.1)
    }

    fn answer(&self, write: &str) -> Result<Answer, Error> {
        let found = self.writes.get(write).cloned();
        found.ok_or_else(|| Error::Unknown(format!("the write {write:?}")))
    }

    pub async fn write(&mut self, write: &Write) -> Result<(), Error> {
        let (client, space) = (self.node(&write.at)?, self.space);
        let key = format!("{}{}", self.prefix, write.key);
        let call = match *write.change.on(self.side) {
            Change::Put(ref text) => client.put(space, &key, text).into_future(),
            Change::Add(amount) => client.add(space, &key, amount).into_future(),
            Change::Deposit(amount) => client.deposit(space, &key, amount).into_future(),
            Change::Withdraw(amount) => client.withdraw(space, &key, amount).into_future(),
        };
        let answer = call.map(|answer| match answer {
            Err(error) if error.code() == Some(Code::InsufficientFunds) => Ok(None),
            answer => answer.map(|written| Some(written.update)),
        });
        let answer = answer.boxed().shared();
        self.writes.insert(write.name.clone(), answer.clone());
        if write.blocks && self.side == 1 {
            tokio::spawn(answer);
        } else {
            answer.await?;
        }
        Ok(())
    }

    /// Waits until a write has come this far at a node. A refused one goes nowhere.
    pub async fn reach(&self, at: &str, write: &str, progress: Progress) -> Result<(), Error> {
        let Some(id) = self.answer(write)?.await? else {
            return Ok(());
        };
        let (client, deadline) = (self.node(at)?, Instant::now() + PATIENCE);
        while Instant::now() < deadline {
            let mut updates = self.delivered(at).await?;
            if progress == Progress::Received {
                let held = client.held(self.space, LATEST_UPDATES).await?;
                updates.extend(held.updates.into_iter().map(|update| update.id));
            }
            if updates.contains(&id) {
                return Ok(());
            }
            tokio::time::sleep(POLL).await;
        }
        let space = self.space;
        Err(Error::TimedOut(format!("{at} has {write:?} in {space}")))
    }

    pub async fn settle(&self) -> Result<(), Error> {
        for write in self.writes.keys() {
            for (node, _) in self.nodes {
                self.reach(node, write, Progress::Delivered).await?;
            }
        }
        Ok(())
    }

    async fn delivered(&self, at: &str) -> Result<Vec<String>, Error> {
        let log = self.node(at)?.deliveries(self.space, None, LATEST_UPDATES);
        let updates = log.await?.updates.into_iter();
        Ok(updates.map(|update| update.id).collect())
    }

    async fn order(&self, at: &str) -> Result<String, Error> {
        let name = |id: String| {
            let made = Some(id);
            let is_it = |answer: &Answer| {
                answer
                    .peek()
                    .is_some_and(|it| it.as_ref().ok() == Some(&made))
            };
            let found = self.writes.iter().find(|(_, answer)| is_it(answer));
            found.map(|(name, _)| name.as_str())
        };
        let names = self.delivered(at).await?.into_iter().filter_map(name);
        Ok(Vec::from_iter(names).join(", "))
    }

    async fn value(&self, at: &str, kind: Kind, key: &str) -> Result<String, Error> {
        let (client, space) = (self.node(at)?, self.space);
        let key = format!("{}{key}", self.prefix);
        Ok(match kind {
            Kind::Kv => match client.get(space, &key).local().await? {
                Some(value) => value.text().unwrap_or("bytes").to_owned(),
                None => "nothing".to_owned(),
            },
            Kind::Counters => client.counter(space, &key).local().await?.to_string(),
            Kind::Accounts => client.balance(space, &key).local().await?.to_string(),
        })
    }

    pub async fn look(&self, see: &See) -> Result<String, Error> {
        match see {
            See::Value { at, kind, key } => self.value(at, *kind.on(self.side), key).await,
            See::Order(at) => self.order(at).await,
            See::SameOrder => {
                let mut orders = Vec::new();
                for (node, _) in self.nodes {
                    orders.push(self.order(node).await?);
                }
                orders.dedup();
                Ok(if orders.len() == 1 { "yes" } else { "no" }.to_owned())
            }
            See::Answers { to, within_ms } => {
                let patience = within_ms.map_or(PATIENCE, Duration::from_millis);
                let mut words = Vec::new();
                for write in to {
                    let answer = tokio::time::timeout(patience, self.answer(write)?).await;
                    words.push(match answer.ok().transpose()? {
                        Some(Some(_)) => "accepted",
                        Some(None) => "refused",
                        None => "unconfirmed",
                    });
                }
                words.sort_unstable();
                Ok(words.join(", "))
            }
        }
    }
}
