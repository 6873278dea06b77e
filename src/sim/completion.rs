//! `ordo sim completion`: each rule for completing a request, under each way of collecting answers.

use ordo_theory::sim::completion::{self, Collection, Completion};
use serde_json::json;

use crate::exit::Outcome;
use crate::files;

/// Compare atomic, alternative and r-of-n completion of a request at several replicas
///
/// Each runs with the answers collected by the caller alone, and by every replica too. The
/// server's ?acks= parameter applies the same rule.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ordo sim completion --replicas 5 --failing 2 --quorum 3
  ordo sim completion --failing 0 --rule atomic --save commit.trace
  ordo trace commit.trace --svg commit.svg")]
pub struct Args {
    /// How many replicas get the request
    #[arg(long, default_value_t = 3)]
    replicas: usize,
    /// How many of them fail to carry it out
    #[arg(long, default_value_t = 1)]
    failing: usize,
    /// How many must succeed under the quorum rule [default: a majority]
    #[arg(long)]
    quorum: Option<usize>,
    /// Run only this rule. --save keeps the first run of the report
    #[arg(long)]
    rule: Option<Rule>,
    /// Collect the answers only in this way
    #[arg(long)]
    collection: Option<Collector>,
    #[command(flatten)]
    common: super::Common,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Rule {
    Atomic,
    Alternative,
    Quorum,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Collector {
    Centralized,
    Distributed,
}

pub fn run(args: Args) -> Outcome {
    let (replicas, seed) = (args.replicas, args.common.seed);
    let rules = [
        (Rule::Atomic, "atomic", Completion::Atomic),
        (Rule::Alternative, "alternative", Completion::Alternative),
        (
            Rule::Quorum,
            "quorum",
            args.quorum
                .map_or(Completion::majority(replicas), Completion::Quorum),
        ),
    ];
    let collections = [
        (Collector::Centralized, Collection::Centralized),
        (Collector::Distributed, Collection::Distributed),
    ];
    let mut runs = Vec::new();
    for &(_, name, rule) in rules
        .iter()
        .filter(|(rule, ..)| args.rule.is_none_or(|only| only == *rule))
    {
        for &(_, collection) in collections
            .iter()
            .filter(|(way, _)| args.collection.is_none_or(|only| only == *way))
        {
            runs.push((
                name,
                rule,
                collection,
                completion::run(rule, collection, replicas, args.failing, seed)?,
            ));
        }
    }
    if let (Some(path), Some((.., run))) = (&args.common.save, runs.first()) {
        files::save(path, None, &run.execution)?;
    }
    if args.common.json {
        let runs = runs.iter().map(|(name, rule, collection, run)| {
            let mut report = json!(run);
            report["rule"] = json!(name);
            report["needed"] = json!(rule.needed(replicas));
            report["collection"] = json!(collection);
            report
        });
        return files::print_json(
            &json!({"seed": seed, "replicas": replicas, "failing": args.failing, "runs": runs.collect::<Vec<_>>()}),
        );
    }
    files::print(|out| {
        writeln!(
            out,
            "One request to {}, with {} failing (seed {seed}).\n",
            files::count(replicas, "replica"),
            args.failing
        )?;
        let rows = runs.iter().map(|(name, rule, collection, run)| {
            [
                format!("{name}, {} of {replicas}", rule.needed(replicas)),
                format!("{collection:?}").to_lowercase(),
                match (rule, run.completed) {
                    (Completion::Atomic, true) => "commit",
                    (Completion::Atomic, false) => "abort",
                    (_, true) => "complete",
                    (_, false) => "failed",
                }
                .into(),
                (run.committed + run.aborted).to_string(),
                run.messages.to_string(),
                run.hops.to_string(),
                format!("{:.1}", run.caller_ms),
                format!("{:.1}", run.last_ms),
            ]
        });
        files::table(
            out,
            [
                "rule",
                "collection",
                "result",
                "replicas told",
                "messages",
                "hops",
                "caller (ms)",
                "last (ms)",
            ],
            rows,
        )
    })
}
