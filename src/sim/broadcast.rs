//! `ordo sim broadcast`: sends messages along a tree that `ordo routes` plans.

use std::time::Duration;

use ordo_theory::routes::Method;
use ordo_theory::sim::broadcast;
use serde_json::json;

use crate::exit::Outcome;
use crate::files::{self, count};
use crate::routes::{Input, method_parser};

/// Multicast along a chosen tree of a network
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ordo sim broadcast examples/europe.network --tree cst-cd
  ordo sim broadcast examples/europe.network --tree rpf --messages 20 --jitter 5ms --save run.trace")]
pub struct Args {
    /// The tree to send along
    #[arg(long, default_value = "kmb", value_parser = method_parser())]
    tree: Method,
    /// How many messages the source sends, a millisecond apart
    #[arg(long, default_value_t = 1)]
    messages: usize,
    /// The most that a hop takes beyond its link's delay
    #[arg(long, default_value = "0ms", value_parser = ordo_server::config::duration, value_name = "TIME")]
    jitter: Duration,
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    common: super::Common,
}

pub fn run(args: Args) -> Outcome {
    let network = args.input.network()?;
    let multicast = args.input.multicast(&network)?;
    let seed = args.common.seed;
    let run = broadcast::run(&multicast, args.tree, args.messages, args.jitter, seed)?;
    if let Some(path) = &args.common.save {
        files::save(path, args.input.file.as_deref(), &run.execution)?;
    }
    if args.common.json {
        let mut report = json!(run);
        report["seed"] = json!(seed);
        report["method"] = json!(args.tree);
        return files::print_json(&report);
    }
    files::print(|out| {
        writeln!(
            out,
            "{}: {} from {} (seed {seed}).",
            args.tree.title(),
            count(args.messages, "message"),
            multicast.source().escape_debug()
        )?;
        writeln!(
            out,
            "{} on the wire, {} of them discarded, at a cost of {}.\n",
            run.wire_messages, run.discarded, run.cost
        )?;
        let rows = run.members.iter().map(|member| {
            [
                member.name.clone(),
                member.delivered.to_string(),
                member.out_of_order.to_string(),
                member.worst_delay_ms.to_string(),
            ]
        });
        files::table(
            out,
            ["member", "delivered", "out of order", "worst delay (ms)"],
            rows,
        )
    })
}
