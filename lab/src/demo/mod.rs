//! The guided scenarios of the web page, run on a local cluster.
//!
//! Faults belong to links, not to spaces, so a scenario's two sides take each step together and meet
//! the same network. Steps wait for conditions, so a slow machine sees what a fast one does.

mod definition;
mod player;

use std::time::Duration;

use futures_util::future::try_join_all;
use ordo_client::Client;
use ordo_client::api::{Faults, LinkFaults};
use serde::Serialize;

pub use definition::{Scenario, Side};

use self::definition::Step;
use self::player::Player;
use crate::cluster::Cluster;

/// How long a step may take. It is far more than a busy machine needs.
const PATIENCE: Duration = Duration::from_secs(60);
/// The delay of a stalled link. Lowering it again releases what waits.
const STALLED_MS: u64 = 600_000;

/// Why a scenario could not be played to its end.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A request failed.
    #[error(transparent)]
    Request(#[from] ordo_client::Error),
    /// Something that the story needs did not happen.
    #[error("gave up waiting until {0}")]
    TimedOut(String),
    /// The scenario names a node or a write that there is not.
    #[error("the scenario names {0}, which does not exist")]
    Unknown(String),
}

/// One thing that was said or seen.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Event {
    /// What is done next.
    Said {
        /// A sentence or two.
        say: String,
    },
    /// What each side showed.
    Seen {
        /// What was looked at.
        ask: String,
        /// What it was.
        seen: [String; 2],
        /// What it should be, where the ordering says.
        predicted: [Option<String>; 2],
    },
}

impl Event {
    /// What a side should have shown, if it showed something else.
    pub fn missed(&self, side: usize) -> Option<&str> {
        let Self::Seen {
            seen, predicted, ..
        } = self
        else {
            return None;
        };
        predicted[side].as_deref().filter(|&it| it != seen[side])
    }
}

/// How a run went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The scenario's name.
    pub scenario: String,
    /// The orderings of the two sides.
    pub orderings: [String; 2],
    /// Whether every observation was the predicted one.
    pub as_predicted: bool,
    /// All that was said and seen, in order.
    pub events: Vec<Event>,
    /// A sentence on each side, if the run was as predicted.
    pub outcomes: Option<[String; 2]>,
}

/// Every scenario, from the weakest orderings on.
pub fn scenarios() -> Vec<Scenario> {
    serde_json::from_str(ordo_server::web::SCENARIOS).expect("the built-in scenarios are valid")
}

/// Plays a scenario on a cluster of the nodes `a`, `b` and `c` with the default spaces, and tells
/// `audience` of each event as it comes. It replaces the cluster's faults.
pub async fn play(
    scenario: &Scenario,
    cluster: &Cluster,
    mut audience: impl FnMut(&Event),
) -> Result<Report, Error> {
    let mut nodes = Vec::new();
    for node in cluster.nodes() {
        // A session would hide the anomalies, by making reads wait.
        let client = Client::new([node.url()])?.without_session();
        nodes.push((node.name().to_owned(), client.with_timeout(PATIENCE)));
    }
    let prefix = format!("demo/{:08x}/", fastrand::u32(..));
    let orderings = scenario.sides.clone().map(|side| side.ordering);
    let player = |side: usize| Player::new(side, &orderings[side], &prefix, &nodes);
    let (mut weaker, mut stronger) = (player(0), player(1));

    let mut events = Vec::new();
    let mut tell = |event| {
        audience(&event);
        events.push(event);
    };
    for step in &scenario.steps {
        match step {
            Step::Links { say, cut, stall } => {
                tell(Event::Said { say: cast(say) });
                set_links(&nodes, cut, stall).await?;
            }
            Step::Write(write) => {
                if let Some(say) = &write.say {
                    tell(Event::Said { say: cast(say) });
                }
                tokio::try_join!(weaker.write(write), stronger.write(write))?;
            }
            Step::Await { at, write, until } => {
                weaker.reach(at, write, *until).await?;
                stronger.reach(at, write, *until).await?;
            }
            Step::Settle => {
                weaker.settle().await?;
                stronger.settle().await?;
            }
            Step::Look { ask, see, expect } => tell(Event::Seen {
                ask: cast(ask),
                seen: [weaker.look(see).await?, stronger.look(see).await?],
                predicted: expect.clone(),
            }),
        }
    }
    let is_predicted = |event: &Event| event.missed(0).or(event.missed(1)).is_none();
    let as_predicted = events.iter().all(is_predicted);
    Ok(Report {
        scenario: scenario.name.clone(),
        orderings,
        as_predicted,
        events,
        outcomes: as_predicted.then(|| scenario.sides.each_ref().map(|side| cast(&side.outcome))),
    })
}

/// On a local cluster each role is played by the node of its name.
fn cast(text: &str) -> String {
    text.replace(['{', '}'], "")
}

async fn set_links(
    nodes: &[(String, Client)],
    cut: &[String],
    stall: &[String],
) -> Result<(), Error> {
    let changes = nodes.iter().map(async |(from, client)| {
        let mut faults = Faults::default();
        for (to, _) in nodes.iter().filter(|(to, _)| to != from) {
            let names = [
                format!("{from}>{to}"),
                format!("{from}>*"),
                format!("*>{to}"),
            ];
            if cut.iter().any(|link| names.contains(link)) {
                faults = faults.link(to, LinkFaults::cut());
            } else if stall.iter().any(|link| names.contains(link)) {
                faults = faults.link(to, LinkFaults::delayed(STALLED_MS));
            }
        }
        client.set_faults(&faults).await
    });
    try_join_all(changes).await?;
    Ok(())
}
