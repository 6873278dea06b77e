//! Looks at the replicas: their delivery logs all through the run, and their contents at its end.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use ordo_checker::Options;
use ordo_checker::convergence::DataType;
use ordo_checker::delivery::Property;
use ordo_client::api::Digest;
use ordo_client::call::Read;
use ordo_client::{Client, Error};
use ordo_ordering::Ordering;
use serde_json::Value;
use tokio::time::sleep;

use super::Guarantee;
use super::judge::{Ending, compare_digests, holds};
use super::stage::{PATIENCE, Space, Stage};
use super::target::Replica;
use super::workloads::{number, plain};

const PAGE: usize = 1000;
/// How often logs are fetched. A node keeps only its latest deliveries, and fewer after a restart.
const FETCH_EVERY: Duration = Duration::from_secs(1);
const GLANCE_EVERY: Duration = Duration::from_millis(400);
/// Replicas that differ, and have not moved for this long, are taken to stay as they are.
const STUCK: Duration = Duration::from_secs(30);

/// Begins a replica's log at the present.
pub(super) async fn begin_log(space: &Space, replica: &Replica) -> Result<(), Error> {
    let page = replica.client.deliveries(&space.name, None, 1).await?;
    let mut record = space.record.borrow_mut();
    record
        .log_mut(&replica.name, &page.incarnation)
        .absorb(page);
    Ok(())
}

/// Keeps one replica's logs up to date, for ever.
pub(super) async fn follow_logs(stage: &Stage, replica: &Replica) {
    loop {
        sleep(FETCH_EVERY).await;
        for space in &stage.spaces {
            // A node that is down is asked again in the next round.
            let _ = fetch_log(space, replica).await;
        }
    }
}

async fn fetch_log(space: &Space, replica: &Replica) -> Result<(), Error> {
    loop {
        let latest = {
            let record = space.record.borrow();
            let log = record.logs.iter().rfind(|log| log.node == replica.name);
            log.map(|log| (log.incarnation.clone(), log.next()))
        };
        let (incarnation, start) = latest.unwrap_or_default();
        let page = replica.client.deliveries(&space.name, Some(start), PAGE);
        let page = page.await?;
        let mut record = space.record.borrow_mut();
        let log = record.log_mut(&replica.name, &page.incarnation);
        // A new incarnation counts from zero, so this page is not the one to begin its log with.
        if page.incarnation == incarnation && !log.absorb(page) {
            return Ok(());
        }
    }
}

/// Enough of each replica's state to tell whether anything is still moving.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Glance {
    digests: Vec<Digest>,
    delivered: Vec<u64>,
    held_back: u64,
}

impl Glance {
    pub async fn take(stage: &Stage, space: &Space) -> Result<Self, Error> {
        let mut glance = Self::default();
        for Replica { client, .. } in &stage.target.replicas {
            let status = client.status().await?.spaces.remove(&space.name);
            let status = status.unwrap_or_default();
            glance.delivered.push(status.delivered);
            glance.held_back += status.held_back;
            glance.digests.push(client.digest(&space.name).await?);
        }
        Ok(glance)
    }

    pub fn looks_settled(&self, stage: &Stage, space: &Space) -> bool {
        let names = stage.target.replicas.iter().map(|replica| &*replica.name);
        let verdict = compare_digests(names.zip(&self.digests), &Options::default());
        let may_differ = !space.record.borrow().promises(Guarantee::Convergence);
        self.held_back == 0 && (may_differ || verdict.is_ok_and(|verdict| verdict.is_valid()))
    }
}

/// Waits until the replicas are equal and still, or plainly stuck, and records how they ended.
pub(super) async fn settle(stage: &Stage, space: &Space) {
    let began = Instant::now();
    let (mut last, mut still_since) = (Glance::default(), began);
    loop {
        sleep(GLANCE_EVERY).await;
        let is_last_try = began.elapsed() > PATIENCE;
        let attempt = async {
            let glance = Glance::take(stage, space).await?;
            if glance != last {
                (last, still_since) = (glance, Instant::now());
            }
            let still_for = still_since.elapsed();
            let is_hopeless = is_last_try || still_for > STUCK;
            if !(is_hopeless || (still_for > GLANCE_EVERY && last.looks_settled(stage, space))) {
                return Ok(false);
            }
            let replicas = stage.target.replicas.iter();
            let mut endings = try_join_all(replicas.map(|replica| ending(space, replica))).await?;
            if Glance::take(stage, space).await? == last {
                let digests = endings.iter_mut().zip(&last.digests);
                digests.for_each(|(ending, digest)| ending.digest = Some(digest.clone()));
            } else if !is_last_try {
                return Ok(false);
            }
            space.record.borrow_mut().endings = endings;
            Ok::<_, Error>(is_hopeless || is_all_delivered(space))
        };
        match attempt.await {
            Ok(true) => return,
            Err(error) if is_last_try => {
                space.record.borrow_mut().endings.clear();
                let doubt = format!("the end of {} could not be read: {error}", space.name);
                return stage.doubts.borrow_mut().push(doubt);
            }
            Err(_) => still_since = Instant::now(),
            Ok(false) => {}
        }
    }
}

/// Equal contents do not show that: an update that has been overwritten may still be on its way.
fn is_all_delivered(space: &Space) -> bool {
    let liveness = [Property::Validity, Property::UniformAgreement].map(Guarantee::Delivery);
    let findings = space.record.borrow().check(liveness, &Options::default());
    let mut findings = findings.iter().flatten();
    findings.all(|finding| finding.verdict.violation().is_none())
}

async fn ending(space: &Space, replica: &Replica) -> Result<Ending, Error> {
    fetch_log(space, replica).await?;
    let keys = space.keys.borrow().clone();
    let mut contents: BTreeMap<_, BTreeMap<_, _>> = BTreeMap::new();
    for (workload, keys) in keys {
        let Some(data_type) = workload.data_type() else {
            continue;
        };
        for key in keys {
            if holds(&space.config, &replica.name, &key) {
                let value = read_locally(&replica.client, space, data_type, &key).await?;
                contents.entry(workload).or_default().insert(key, value);
            }
        }
    }
    Ok(Ending {
        node: replica.name.clone(),
        digest: None,
        contents,
    })
}

async fn read_locally(
    client: &Client,
    space: &Space,
    data_type: DataType,
    key: &str,
) -> Result<Value, Error> {
    fn local<T>(space: &Space, read: Read<T>) -> Read<T> {
        match space.config.ordering {
            Ordering::Total => read.local(),
            _ => read,
        }
    }
    let name = &space.name;
    Ok(match data_type {
        DataType::Counter => number(local(space, client.counter(name, key)).await?),
        DataType::Set => local(space, client.set(name, key)).await?.into(),
        DataType::Account => number(local(space, client.balance(name, key)).await?),
        _ => plain(
            local(space, client.get(name, key))
                .await?
                .map(|it| it.bytes),
        ),
    })
}
