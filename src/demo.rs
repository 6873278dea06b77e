//! `ordo demo`: the web page's scenarios in a terminal, on a cluster that it starts and removes.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::builder::{PossibleValue, PossibleValuesParser};
use ordo_lab::cluster::Cluster;
use ordo_lab::demo::{self, Event, Report, Scenario};

use crate::exit::{INTERRUPTED, Outcome};
use crate::files;
use crate::signals::Stop;

const EXAMPLES: &str = "\
Examples:
  ordo demo                           Every scenario
  ordo demo answer                    The answer before the question, under fifo and causal
  ordo demo answer --stronger none    Fails, since none does not prevent it

It exits 0 if all that it observed was as predicted, and 1 if not.";

/// See an anomaly happen under one ordering, and a stronger one prevent it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The scenario to run; without one, all of them
    #[arg(value_parser = names())]
    name: Option<String>,
    /// Try this ordering in place of the scenario's second, against the same predictions
    #[arg(long, value_name = "ORDERING", requires = "name", value_parser = orderings())]
    stronger: Option<String>,
    /// Report each scenario as one line of JSON
    #[arg(long)]
    json: bool,
}

fn names() -> PossibleValuesParser {
    let value = |scenario: Scenario| {
        let [weaker, stronger] = scenario.sides.map(|side| side.ordering);
        let help = format!("{} ({weaker}, {stronger})", scenario.title);
        // Without its `string` feature, clap takes only names that live for ever.
        PossibleValue::new(&*scenario.name.leak()).help(help)
    };
    PossibleValuesParser::new(demo::scenarios().into_iter().map(value))
}

fn orderings() -> PossibleValuesParser {
    PossibleValuesParser::new(ordo_ordering::Ordering::ALL.iter().map(|it| it.name()))
}

pub fn run(args: Args) -> Outcome {
    let mut scenarios = demo::scenarios();
    scenarios.retain(|scenario| args.name.as_ref().is_none_or(|name| *name == scenario.name));
    if let (Some(ordering), [scenario]) = (args.stronger, &mut scenarios[..]) {
        scenario.sides[1].ordering = ordering;
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let mut stop = Stop::catch()?;
        // Either way the cluster is dropped, which kills its nodes and removes their data.
        tokio::select! {
            outcome = play_all(&scenarios, args.json) => outcome,
            () = stop.asked() => Ok(ExitCode::from(INTERRUPTED)),
        }
    })
}

async fn play_all(scenarios: &[Scenario], json: bool) -> Outcome {
    let cluster = Cluster::builder(std::env::current_exe()?).start().await?;
    let mut surprises = Vec::new();
    for (index, scenario) in scenarios.iter().enumerate() {
        let orderings = scenario.sides.each_ref().map(|side| side.ordering.as_str());
        if !json {
            let gap = if index == 0 { "" } else { "\n" };
            let (title, name) = (&scenario.title, &scenario.name);
            files::print(|out| writeln!(out, "{gap}{title} (ordo demo {name})\n"))?;
        }
        let audience = |event: &Event| {
            if !json {
                // If the output is broken, the conclusion below says so.
                let _ = files::print(|out| tell(out, event, orderings));
            }
        };
        let report = demo::play(scenario, &cluster, audience).await?;
        if json {
            files::print_json(&report)?;
        } else {
            files::print(|out| conclude(out, &report))?;
        }
        if !report.as_predicted {
            surprises.push(report.scenario);
        }
    }
    if surprises.is_empty() {
        return Ok(ExitCode::SUCCESS);
    }
    let surprises = surprises.join(", ");
    let _ = writeln!(io::stderr(), "ordo: not as predicted: {surprises}");
    Ok(ExitCode::FAILURE)
}

fn tell(out: &mut dyn Write, event: &Event, orderings: [&str; 2]) -> io::Result<()> {
    match event {
        Event::Said { say } => writeln!(out, "  {say}"),
        Event::Seen { ask, seen, .. } => {
            let [weaker, stronger] = [0, 1].map(|side| {
                let cell = format!("{}: {}", orderings[side], seen[side]);
                match event.missed(side) {
                    Some(predicted) => format!("{cell} (PREDICTED: {predicted})"),
                    None => cell,
                }
            });
            writeln!(out, "    {ask:31}  {weaker:26}  {stronger}")
        }
    }
}

fn conclude(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    writeln!(out)?;
    let Some(outcomes) = &report.outcomes else {
        return writeln!(out, "  This is not what the scenario predicts.");
    };
    for (ordering, outcome) in report.orderings.iter().zip(outcomes) {
        writeln!(out, "  {ordering}: {outcome}")?;
    }
    Ok(())
}
