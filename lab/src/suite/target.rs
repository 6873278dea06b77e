//! The cluster under test: its nodes and spaces, as the nodes themselves describe them.

use std::collections::BTreeMap;
use std::time::Duration;

use ordo_client::Client;
use ordo_client::api::{Faults, SpaceStatus, Status};
use ordo_ordering::Ordering;
use ordo_server::config::{Concurrent, SpaceConfig, Spaces};
use ordo_server::replica::Op;

use super::Error;
use crate::cluster::Cluster;

/// How long a call that only looks at a node may take.
const LOOK_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Replica {
    pub name: String,
    /// It talks to this node alone, makes one attempt for each call, and has no session.
    pub client: Client,
    /// The faults that it had before the test, and has again after it.
    pub baseline: Faults,
}

pub(super) struct Target {
    pub replicas: Vec<Replica>,
    pub spaces: Spaces,
    /// The processes, if they are the test's own.
    pub cluster: Option<Cluster>,
}

impl Target {
    pub async fn discover(
        client: &Client,
        cluster: Option<Cluster>,
        needs_faults: bool,
    ) -> Result<Self, Error> {
        let client = client.without_session().with_timeout(LOOK_TIMEOUT);
        let mut replicas: Vec<Replica> = Vec::new();
        let mut statuses: Vec<Status> = Vec::new();
        for client in client.without_retries().nodes() {
            let url = client.endpoint().to_owned();
            let status = client.status().await;
            let status = status.map_err(|error| unreachable(&client, error))?;
            let clash = statuses.iter().position(|other| {
                let clusters = other.cluster.as_ref().zip(status.cluster.as_ref());
                other.node == status.node || clusters.is_some_and(|(one, two)| one != two)
            });
            if let Some(index) = clash {
                let other = replicas[index].client.endpoint().to_owned();
                return Err(Error::NotOneCluster(other, url));
            }
            let baseline = match needs_faults {
                true => baseline(&client).await?,
                false => Faults::default(),
            };
            replicas.push(Replica {
                name: status.node.clone(),
                client,
                baseline,
            });
            statuses.push(status);
        }
        let mut spaces = BTreeMap::new();
        for (name, space) in &statuses[0].spaces {
            let config = definition(space).ok_or_else(|| {
                let reason =
                    format!("space {name} has an ordering that this version does not know");
                unreachable(&replicas[0].client, reason)
            })?;
            spaces.insert(name.clone(), config);
        }
        Ok(Self {
            replicas,
            spaces,
            cluster,
        })
    }
}

pub(super) fn unreachable(client: &Client, reason: impl ToString) -> Error {
    Error::Unreachable {
        url: client.endpoint().to_owned(),
        reason: reason.to_string(),
    }
}

/// A node's faults. Setting them to what they are shows whether it takes any.
async fn baseline(client: &Client) -> Result<Faults, Error> {
    let probe = async {
        let faults = client.faults().await?;
        client.set_faults(&faults).await.map(|()| faults)
    };
    probe.await.map_err(|error| match error {
        ordo_client::Error::Refused(problem) if problem.status == 403 => {
            Error::FaultsRefused(client.endpoint().to_owned())
        }
        error => unreachable(client, error),
    })
}

fn definition(space: &SpaceStatus) -> Option<SpaceConfig> {
    let mut orderings = Ordering::ALL.iter().copied();
    let placement = space.placement.iter();
    Some(SpaceConfig {
        ordering: orderings.find(|ordering| ordering.name() == space.ordering)?,
        protocol: space.protocol.clone(),
        concurrent: match space.concurrent == Concurrent::Arrival.name() {
            true => Concurrent::Arrival,
            false => Concurrent::Latest,
        },
        placement: placement
            .map(|(prefix, holders)| (prefix.clone(), holders.iter().cloned().collect()))
            .collect(),
        total: space.total.iter().filter_map(|op| Op::named(op)).collect(),
    })
}
