//! `ordo sim` with no subcommand: whole clusters of the production replica, under every fault.

use std::io::{self, Write};
use std::num::NonZero;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::{PossibleValuesParser, RangedU64ValueParser};
use indicatif::ProgressBar;
use ordo_lab::sim::{self, Run, Settings, Survey};
use ordo_ordering::{Kind, PROTOCOLS};

use crate::exit::Outcome;
use crate::files;

pub const EXAMPLES: &str = "\
Examples:
  ordo sim                                 200 seeds, each a cluster under every fault
  ordo sim --seeds 10000                   many more
  ordo sim --seed 42 --save run.execution  replay one, tell its faults, and save it for `ordo trace`
  ordo sim --protocol token --nodes 5      one protocol only

Exits with 0 if every promise held, and with 1 if any seed broke one.";

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// Run this seed alone, or with --seeds start from it
    #[arg(long)]
    seed: Option<u64>,
    /// How many seeds to run [default: 200]
    #[arg(long, value_parser = RangedU64ValueParser::<u64>::new().range(1..))]
    seeds: Option<u64>,
    /// Use this protocol rather than one drawn for each seed
    #[arg(long, value_parser = PossibleValuesParser::new(PROTOCOLS.iter().map(|kind| kind.name)))]
    protocol: Option<String>,
    /// Use this many nodes rather than one to five
    #[arg(long, value_parser = RangedU64ValueParser::<usize>::new().range(1..=16))]
    nodes: Option<usize>,
    /// Save the seed's execution for `ordo trace`
    #[arg(long, value_name = "FILE", requires = "seed", conflicts_with = "seeds")]
    save: Option<PathBuf>,
    /// Report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Outcome {
    let mut settings = Settings::default();
    (settings.protocol, settings.nodes) =
        (args.protocol.as_deref().and_then(Kind::named), args.nodes);
    let (survey, single): (Survey, Option<Run>) = match (args.seed, args.seeds) {
        (Some(seed), None) => {
            let run = sim::run(seed, &settings);
            if let Some(path) = &args.save {
                files::save(path, None, run.record.execution()?)?;
            }
            (Survey::of(seed, &run), Some(run))
        }
        (first, count) => {
            let (first, count) = (first.unwrap_or(1), count.unwrap_or(200));
            let progress = ProgressBar::new(count);
            let threads = std::thread::available_parallelism().map_or(1, NonZero::get);
            let survey = sim::survey(
                first..=first.saturating_add(count - 1),
                &settings,
                threads,
                || progress.inc(1),
            );
            progress.finish_and_clear();
            (survey, None)
        }
    };
    if args.json {
        files::print_json(&survey)?;
    } else {
        files::print(|out| report(out, &survey, single.as_ref(), args))?;
    }
    Ok(if survey.failures.is_empty() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn report(
    out: &mut dyn Write,
    survey: &Survey,
    single: Option<&Run>,
    args: &Args,
) -> io::Result<()> {
    if let Some(run) = single {
        writeln!(
            out,
            "{}\n{}\nfingerprint {:016x}\n",
            run.setting,
            run.story.join("\n"),
            run.fingerprint
        )?;
    }
    let rows = survey
        .counts
        .iter()
        .map(|(what, count)| [what.to_string(), count.to_string()]);
    files::table(out, ["happened", "times"], rows)?;
    let protocol = args
        .protocol
        .iter()
        .map(|name| format!(" --protocol {name}"));
    let flags: String = protocol
        .chain(args.nodes.map(|nodes| format!(" --nodes {nodes}")))
        .collect();
    for failure in &survey.failures {
        writeln!(
            out,
            "\nordo sim --seed {}{flags}: {}",
            failure.seed, failure.setting
        )?;
        failure
            .violations
            .iter()
            .try_for_each(|violation| writeln!(out, "  {violation}"))?;
    }
    let seeds = files::count(survey.seeds, "seed");
    match survey.failures.len() {
        0 => writeln!(out, "\n{seeds}: every promise held"),
        broken => writeln!(out, "\n{seeds}: {broken} broke a promise"),
    }
}
