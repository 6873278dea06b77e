//! `ordo sim protocols`: compares the ordering protocols on one workload.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use ordo_lab::compare::{self, Costs, Workload};
use ordo_ordering::{Kind, PROTOCOLS};
use serde_json::json;

use crate::exit::Outcome;
use crate::files::{self, count};

const PLOTTED_NODES: [usize; 6] = [3, 5, 8, 16, 32, 64];

/// Compare what the ordering protocols cost
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ordo sim protocols
  ordo sim protocols --nodes 32 --group-size 3 --protocols matrix,barrier,optimal
  ordo sim protocols --sources 1 --plot costs.svg
  ordo sim protocols --protocols sequence --updates 10 --save run.trace")]
pub struct Args {
    /// Which to run [default: all; with --group-size, all that multicast]
    #[arg(long, alias = "protocol", value_delimiter = ',', value_name = "NAMES", value_parser = kind_parser())]
    protocols: Vec<&'static Kind>,
    /// Cluster sizes, from 3 to 64 [default: 5; with --plot, 3,5,8,16,32,64]
    #[arg(long, value_delimiter = ',', value_name = "COUNTS")]
    nodes: Vec<usize>,
    /// How many nodes submit updates [default: all]
    #[arg(long, value_name = "COUNT")]
    sources: Option<usize>,
    /// Send each update to a group of this many nodes [default: to all]
    #[arg(long, value_name = "COUNT")]
    group_size: Option<usize>,
    /// How many groups to draw; they may overlap [default: one for each node]
    #[arg(long, value_name = "COUNT", requires = "group_size")]
    groups: Option<usize>,
    /// How many updates are submitted
    #[arg(long, default_value_t = 200, value_name = "COUNT")]
    updates: usize,
    /// The mean time between two updates
    #[arg(long, default_value = "5ms", value_parser = ordo_server::config::duration, value_name = "TIME")]
    interval: Duration,
    /// The least that a message takes
    #[arg(long, default_value = "5ms", value_parser = ordo_server::config::duration, value_name = "TIME")]
    delay: Duration,
    /// The most that a message takes beyond that
    #[arg(long, default_value = "20ms", value_parser = ordo_server::config::duration, value_name = "TIME")]
    jitter: Duration,
    /// Report the share of updates delivered everywhere within this time
    #[arg(long, default_value = "50ms", value_parser = ordo_server::config::duration, value_name = "TIME")]
    bound: Duration,
    /// Draw the costs against the cluster size, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: super::Common,
}

fn kind_parser() -> impl TypedValueParser<Value = &'static Kind> {
    PossibleValuesParser::new(PROTOCOLS.iter().map(|kind| kind.name))
        .try_map(|name| Kind::named(&name).ok_or("no such protocol"))
}

impl Args {
    fn kinds(&self) -> Vec<&'static Kind> {
        if !self.protocols.is_empty() {
            return self.protocols.clone();
        }
        let serves = |kind: &&Kind| kind.multicast || self.group_size.is_none();
        PROTOCOLS.iter().filter(serves).collect()
    }

    fn workloads(&self) -> Vec<Workload> {
        let mut workload = Workload::default();
        (workload.sources, workload.updates) = (self.sources, self.updates);
        (workload.group_size, workload.groups) = (self.group_size, self.groups);
        (workload.delay, workload.jitter) = (self.delay, self.jitter);
        (workload.interval, workload.bound) = (self.interval, self.bound);
        workload.seed = self.common.seed;

        let mut sizes = self.nodes.clone();
        if sizes.is_empty() && self.plot.is_some() {
            let least = self.sources.max(self.group_size).unwrap_or(0);
            sizes.extend(PLOTTED_NODES.into_iter().filter(|&size| size >= least));
        }
        if sizes.is_empty() {
            sizes.push(workload.nodes);
        }
        let sized = |size| {
            workload.nodes = size;
            workload.clone()
        };
        sizes.into_iter().map(sized).collect()
    }
}

pub fn run(args: Args) -> Outcome {
    let (kinds, workloads) = (args.kinds(), args.workloads());
    workloads.iter().try_for_each(Workload::check)?;
    if let Some(path) = &args.common.save {
        let ([kind], [workload]) = (&kinds[..], &workloads[..]) else {
            return Err("--save takes one run: give one of --protocols and one of --nodes".into());
        };
        files::save(path, None, compare::execution(kind, workload)?)?;
    }
    let progress = indicatif::ProgressBar::new((kinds.len() * workloads.len()) as u64);
    let mut all = Vec::new();
    for workload in &workloads {
        for kind in &kinds {
            all.push(compare::measure(kind, workload)?);
            progress.inc(1);
        }
    }
    progress.finish_and_clear();
    if let Some(path) = &args.plot {
        files::save(path, None, compare::plot(&all))?;
    }
    if args.common.json {
        return files::print_json(&json!({
            "seed": args.common.seed,
            "updates": args.updates,
            "bound_ms": args.bound.as_secs_f64() * 1000.0,
            "runs": all,
        }));
    }
    files::print(|out| {
        print_table(out, &args, &all)?;
        for kind in kinds
            .iter()
            .filter(|it| args.group_size.is_some() && !it.multicast)
        {
            writeln!(
                out,
                "{} cannot multicast, so it sent to all nodes.",
                kind.name
            )?;
        }
        for costs in all.iter().filter(|costs| costs.delivered < 1.0) {
            let (name, nodes, percent) = (costs.protocol, costs.nodes, 100.0 * costs.delivered);
            writeln!(
                out,
                "{name} on {nodes} nodes had delivered only {percent:.1}% when the run ended."
            )?;
        }
        Ok(())
    })
}

fn print_table(out: &mut dyn Write, args: &Args, all: &[Costs]) -> io::Result<()> {
    let sources = args
        .sources
        .map_or("every node".into(), |it| count(it, "source"));
    let destinations = match (args.groups, args.group_size) {
        (_, None) => "all nodes".into(),
        (None, Some(size)) => format!("groups of {size}"),
        (Some(groups), Some(size)) => format!("{} of {size}", count(groups, "group")),
    };
    writeln!(
        out,
        "{} from {sources} to {destinations}, {:?} apart, over links of {:?} to {:?} (seed {}).\n",
        count(args.updates, "update"),
        args.interval,
        args.delay,
        args.delay + args.jitter,
        args.common.seed
    )?;
    let number = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.1}"));
    let rows = all.iter().map(|costs| {
        [
            costs.protocol.into(),
            costs.nodes.to_string(),
            number(Some(costs.messages)),
            number(Some(costs.upkeep_messages)),
            number(Some(costs.hops)),
            number(Some(costs.metadata_bytes)),
            number(costs.held_back.map(|share| 100.0 * share)),
            number(costs.median_latency_ms),
            number(costs.p99_latency_ms),
            number(Some(100.0 * costs.within_bound)),
        ]
    });
    let timely = format!("% in {:?}", args.bound);
    let header = [
        "protocol", "nodes", "messages", "upkeep", "hops", "metadata", "% held", "p50 ms",
        "p99 ms", &timely,
    ];
    files::table(out, header, rows)?;
    writeln!(
        out,
        "\nMessages and upkeep (acknowledgements, gossip, heartbeats) are per update, and metadata is\n\
         bytes per message. Hops and times are to an update's last destination."
    )
}
