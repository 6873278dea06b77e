//! `ordo sim`: seeded simulations.

mod broadcast;
mod completion;
mod gossip;
mod protocols;
mod rendezvous;
mod store;

use std::path::PathBuf;

use crate::exit::Outcome;

/// Simulate clusters under faults, or one algorithm, from a seed
#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true, after_help = store::EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    algorithm: Option<Algorithm>,
    #[command(flatten)]
    store: store::Args,
}

#[derive(clap::Subcommand)]
enum Algorithm {
    Protocols(protocols::Args),
    Rendezvous(rendezvous::Args),
    Gossip(gossip::Args),
    Completion(completion::Args),
    Broadcast(broadcast::Args),
}

/// The flags that every algorithm takes.
#[derive(clap::Args)]
#[command(next_display_order = 100)]
struct Common {
    /// The same seed gives the same run
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Save the execution for `ordo trace`
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    match args.algorithm {
        Some(Algorithm::Protocols(args)) => protocols::run(args),
        Some(Algorithm::Rendezvous(args)) => rendezvous::run(args),
        Some(Algorithm::Gossip(args)) => gossip::run(args),
        Some(Algorithm::Completion(args)) => completion::run(args),
        Some(Algorithm::Broadcast(args)) => broadcast::run(args),
        None => store::run(&args.store),
    }
}
