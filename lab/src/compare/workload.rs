//! Who sends what to whom, and when.

use std::time::Duration;

use fastrand::Rng;

const NODES: std::ops::RangeInclusive<usize> = 3..=64;
const MOST_UPDATES: usize = 10_000;
const MOST_GROUPS: usize = 1000;
const LONGEST: Duration = Duration::from_secs(1);

/// A workload and the network under it. The same values give the same run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Workload {
    /// The size of the cluster, from 3 to 64.
    pub nodes: usize,
    /// How many nodes submit updates. `None` is all.
    pub sources: Option<usize>,
    /// The size of a destination group. `None` sends every update to all nodes.
    pub group_size: Option<usize>,
    /// How many such groups there are. `None` is one for each node.
    pub groups: Option<usize>,
    /// How many updates are submitted.
    pub updates: usize,
    /// The mean time between two of them, in the whole cluster.
    pub interval: Duration,
    /// The least that a message takes.
    pub delay: Duration,
    /// The most that it takes beyond that.
    pub jitter: Duration,
    /// The latency that counts as timely.
    pub bound: Duration,
    /// The source of all randomness.
    pub seed: u64,
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            nodes: 5,
            sources: None,
            group_size: None,
            groups: None,
            updates: 200,
            interval: Duration::from_millis(5),
            delay: Duration::from_millis(5),
            jitter: Duration::from_millis(20),
            bound: Duration::from_millis(50),
            seed: 1,
        }
    }
}

/// A workload that cannot be run.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BadWorkload {
    /// A number is out of range.
    #[error("{what} must be from {least} to {most}, not {given}")]
    Count {
        /// Which.
        what: &'static str,
        /// Its smallest value.
        least: usize,
        /// Its largest value.
        most: usize,
        /// The value that it has.
        given: usize,
    },
    /// The time of this name is too long.
    #[error("the {0} must be at most {LONGEST:?}")]
    Time(&'static str),
}

pub(super) struct Plan {
    pub groups: Vec<Vec<usize>>,
    pub updates: Vec<Update>,
}

pub(super) struct Update {
    pub at: Duration,
    pub origin: usize,
    pub group: usize,
}

impl Workload {
    /// Checks that the workload can be run.
    pub fn check(&self) -> Result<(), BadWorkload> {
        let counts = [
            ("the number of nodes", Some(self.nodes), NODES),
            ("the number of sources", self.sources, 1..=self.nodes),
            ("the size of a group", self.group_size, 1..=self.nodes),
            ("the number of groups", self.groups, 1..=MOST_GROUPS),
            (
                "the number of updates",
                Some(self.updates),
                1..=MOST_UPDATES,
            ),
        ];
        for (what, given, range) in counts {
            if let Some(given) = given.filter(|given| !range.contains(given)) {
                let (least, most) = range.into_inner();
                return Err(BadWorkload::Count {
                    what,
                    least,
                    most,
                    given,
                });
            }
        }
        let times = [
            ("interval", self.interval),
            ("delay", self.delay),
            ("jitter", self.jitter),
        ];
        let too_long = times.into_iter().find(|&(_, time)| time > LONGEST);
        too_long.map_or(Ok(()), |(what, _)| Err(BadWorkload::Time(what)))
    }

    /// A source sends to the groups that it is in, as in the store, or to any if it is in none.
    pub(super) fn plan(&self) -> Result<Plan, BadWorkload> {
        self.check()?;
        let mut rng = Rng::with_seed(self.seed);
        // Sources and groups start from the last node, since the first is often a protocol's leader.
        let from_last = |turn: usize| self.nodes - 1 - turn % self.nodes;
        let mut draw_group = |founder: usize, size: usize| {
            let others = (0..self.nodes).filter(|&node| node != founder);
            let mut group = rng.choose_multiple(others, size - 1);
            group.push(founder);
            group
        };
        let groups: Vec<Vec<usize>> = match self.group_size {
            Some(size) => (0..self.groups.unwrap_or(self.nodes))
                .map(|turn| draw_group(from_last(turn), size))
                .collect(),
            None => vec![(0..self.nodes).collect()],
        };
        let mut at = Duration::ZERO;
        let updates = (0..self.updates).map(|_| {
            at += up_to(2 * self.interval, &mut rng);
            let origin = from_last(rng.usize(..self.sources.unwrap_or(self.nodes)));
            let own = (0..groups.len()).filter(|&group| groups[group].contains(&origin));
            let group = rng.choice(own.collect::<Vec<_>>());
            let group = group.unwrap_or_else(|| rng.usize(..groups.len()));
            Update { at, origin, group }
        });
        let updates = updates.collect();
        Ok(Plan { groups, updates })
    }
}

pub(super) fn up_to(most: Duration, rng: &mut Rng) -> Duration {
    Duration::from_micros(rng.u64(..=most.as_micros() as u64))
}
