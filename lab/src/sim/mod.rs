//! The simulator: the production replica, run by a seed instead of an operating system.
//!
//! A seed picks a cluster and a space, then plays clients, links, disks and clocks on one thread in
//! virtual time. Faults run for a while; then all is healed, and the cluster must settle and take
//! writes again. What clients and replicas saw goes to the same judge as a real run's. The same seed
//! gives the same run, byte for byte.

mod clients;
mod disk;
mod ending;
mod nemesis;
mod plan;
#[cfg(test)]
mod scenarios;
mod survey;
mod watcher;
mod workloads;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub use self::plan::Settings;
pub use self::survey::{Counted, Counts, Failure, Survey, survey};
use self::{plan::Plan, world::World};
use crate::suite::judge::Record;

/// What came of one seed.
#[derive(Debug)]
#[non_exhaustive]
pub struct Run {
    /// The cluster and the space, in words.
    pub setting: String,
    /// Each broken promise, in words. Empty if all held.
    pub violations: Vec<String>,
    /// What happened, and how often.
    pub counts: Counts,
    /// A hash of every message and record, in order.
    pub fingerprint: u64,
    /// The faults, with their virtual times.
    pub story: Vec<String>,
    /// What clients and replicas saw.
    pub record: Record,
}

/// Runs one seed. A panic in the replica counts as a violation.
pub fn run(seed: u64, settings: &Settings) -> Run {
    let mut rng = fastrand::Rng::with_seed(seed);
    let plan = Plan::draw(&mut rng, settings);
    let mut world = World::new(plan, rng);
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| world.play())) {
        let message = panic.downcast_ref::<String>().map(String::as_str);
        let message = message.or(panic.downcast_ref::<&str>().copied());
        world.violate(format!("a panic: {}", message.unwrap_or("with no message")));
    }
    world.into_run()
}
