//! The nodes under a benchmark, as they describe themselves before and after it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use ordo_client::Client;
use ordo_client::api::{Digest, SpaceStatus, Status};

use super::{Endpoint, Error, Settings};

/// Replicas that still differ after this long did not keep up, however long they would take.
const PATIENCE: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(5);

pub(super) struct Replicas {
    nodes: Vec<Node>,
    leader: Option<String>,
    space: String,
    definition: SpaceStatus,
}

struct Node {
    name: String,
    client: Client,
    endpoint: Endpoint,
}

impl Replicas {
    pub async fn discover(settings: &Settings) -> Result<Self, Error> {
        let credentials = &settings.credentials;
        let mut builder = Client::builder(&settings.endpoints);
        if let Some(token) = &credentials.token {
            builder = builder.token(token);
        }
        if let Some(pem) = &credentials.authority_pem {
            builder = builder.tls_ca(pem.as_str());
        }
        let client = builder.build();
        let client = client.map_err(|error| Error::Invalid(error.to_string()))?;
        let (mut nodes, mut latest) = (Vec::new(), Status::default());
        for client in client.without_session().without_retries().nodes() {
            let endpoint = Endpoint::new(client.endpoint(), credentials)?;
            latest = status(&client).await?;
            nodes.push(Node {
                name: latest.node.clone(),
                client,
                endpoint,
            });
        }
        let space = settings.requests.space.clone();
        let Some(definition) = latest.spaces.remove(&space) else {
            let known = Vec::from_iter(latest.spaces.into_keys()).join(", ");
            let complaint =
                format!("there is no space `{space}`; use --space with one of: {known}");
            return Err(Error::Invalid(complaint));
        };
        Ok(Self {
            nodes,
            leader: latest.leader,
            space,
            definition,
        })
    }

    pub fn protocol(&self) -> &str {
        &self.definition.protocol
    }

    pub fn endpoints(&self) -> impl Iterator<Item = &Endpoint> {
        self.nodes.iter().map(|node| &node.endpoint)
    }

    /// The nodes that get the requests. The first stands in for a leader that is not among them.
    pub fn targets(&self, at: &str) -> Result<Vec<Endpoint>, Error> {
        let named = |name: &str| self.nodes.iter().find(|node| node.name == name);
        let node = match at {
            "all" => return Ok(self.endpoints().cloned().collect()),
            "leader" => (self.leader.as_deref().and_then(named)).or(self.nodes.first()),
            name => named(name),
        };
        node.map(|node| vec![node.endpoint.clone()]).ok_or_else(|| {
            let names = Vec::from_iter(self.nodes.iter().map(|node| node.name.as_str())).join(", ");
            Error::Invalid(format!(
                "--at takes leader, all or one of {names}, not `{at}`"
            ))
        })
    }

    /// How many updates have had to wait, at all nodes together.
    pub async fn held_back(&self) -> Result<u64, Error> {
        let statuses = self.statuses().await?;
        let spaces = statuses.iter().filter_map(|it| it.spaces.get(&self.space));
        Ok(spaces.map(|space| space.held_back_total).sum())
    }

    /// Waits until every node has every write. It is false if that takes too long.
    pub async fn agree(&self) -> bool {
        let deadline = Instant::now() + PATIENCE;
        while !self.agree_now().await {
            if Instant::now() > deadline {
                return false;
            }
            tokio::time::sleep(POLL).await;
        }
        true
    }

    async fn agree_now(&self) -> bool {
        // With no tie-break, replicas that have the same writes may differ for good.
        if self.definition.concurrent == "arrival" {
            let is_level = |status: &Status| status.peers.values().all(|peer| peer.lag == 0);
            return (self.statuses().await).is_ok_and(|all| all.iter().all(is_level));
        }
        let digests = self
            .nodes
            .iter()
            .map(|node| node.client.digest(&self.space));
        let digests = try_join_all(digests.map(IntoFuture::into_future)).await;
        digests.is_ok_and(|digests| are_equal(&digests))
    }

    async fn statuses(&self) -> Result<Vec<Status>, Error> {
        try_join_all(self.nodes.iter().map(|node| status(&node.client))).await
    }
}

async fn status(client: &Client) -> Result<Status, Error> {
    client.status().await.map_err(|error| Error::Unreachable {
        url: client.endpoint().to_owned(),
        reason: error.to_string(),
    })
}

/// With placement, each part need only be equal among the nodes that hold it.
fn are_equal(digests: &[Digest]) -> bool {
    let mut first = BTreeMap::new();
    digests.iter().all(|it| {
        let whole = it.parts.is_empty().then_some(("", &it.digest));
        let parts = it.parts.iter().map(|(part, hash)| (part.as_str(), hash));
        (parts.chain(whole)).all(|(part, hash)| *first.entry(part).or_insert(hash) == hash)
    })
}
