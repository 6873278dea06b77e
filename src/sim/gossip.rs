//! `ordo sim gossip`: Zielonka's bounded time-stamps beside vector clocks.

use std::process::ExitCode;

use ordo_theory::sim::gossip::{Community, Shape};
use serde_json::json;

use crate::exit::Outcome;
use crate::files::{self, count};

/// The actions of a random run whose normal form is shown.
const SHOWN_ACTIONS: usize = 16;
/// An execution is built in memory, with up to one event for each action and agent.
const MAX_SAVED_EVENTS: usize = 5_000_000;

/// Track the latest gossip with Zielonka's bounded time-stamps
///
/// Agents on a graph read their neighbours' boxes and keep the latest message from each agent. The
/// stamps that tell them which is latest stay the same size, while vector clocks grow.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ordo sim gossip --graph random --agents 12 --steps 1000000
  ordo sim gossip --graph a-b,b-c,c-d --actions acbd --compare cadb
  ordo sim gossip --steps 12 --save gossip.trace

Exits 1 if the stamps ever choose otherwise than the vector clocks.")]
pub struct Args {
    /// ring, path, star, complete, random, or edges such as a-b,b-c
    #[arg(long, default_value = "ring")]
    graph: String,
    /// How many agents a ready-made graph has [default: 5]
    #[arg(long)]
    agents: Option<usize>,
    /// How many random actions to take
    #[arg(long, default_value_t = 100_000, conflicts_with = "actions")]
    steps: usize,
    /// Take these actions instead: the agents that act, in order
    #[arg(long, value_name = "AGENTS")]
    actions: Option<String>,
    /// Say whether these actions are the same trace as --actions
    #[arg(long, value_name = "AGENTS", requires = "actions")]
    compare: Option<String>,
    #[command(flatten)]
    common: super::Common,
}

fn community(args: &Args) -> Result<Community, Box<dyn std::error::Error + Send + Sync>> {
    let shape = match args.graph.as_str() {
        "ring" => Shape::Ring,
        "path" => Shape::Path,
        "star" => Shape::Star,
        "complete" => Shape::Complete,
        "random" => Shape::Random,
        edges if !edges.contains('-') => {
            return Err(
                "--graph is ring, path, star, complete, random, or edges such as a-b,b-c".into(),
            );
        }
        _ if args.agents.is_some() => {
            return Err("a list of edges names its own agents; leave out --agents".into());
        }
        edges => return Ok(edges.parse()?),
    };
    Ok(Community::shaped(
        shape,
        args.agents.unwrap_or(5),
        args.common.seed,
    )?)
}

pub fn run(args: Args) -> Outcome {
    let seed = args.common.seed;
    let community = community(&args)?;
    let (graph, names) = (community.graph(), community.names());
    let actions = match &args.actions {
        Some(text) => community.read_actions(text)?,
        None => community.random_actions(args.steps, seed)?,
    };
    let other = args
        .compare
        .as_deref()
        .map(|text| community.read_actions(text))
        .transpose()?;
    if let Some(path) = &args.common.save {
        let most = MAX_SAVED_EVENTS / names.len();
        if actions.len() > most {
            return Err(format!("--save takes at most {most} steps of this many agents").into());
        }
        files::save(path, None, community.execution(&actions))?;
    }
    let run = community.run(&actions, seed);

    let named = |agents: &[usize]| {
        agents
            .iter()
            .map(|&agent| names[agent].as_str())
            .collect::<Vec<_>>()
    };
    let normal_form = |actions: &[usize]| {
        graph
            .normal_form(actions)
            .iter()
            .map(|step| named(step))
            .collect::<Vec<_>>()
    };
    let shown = if args.actions.is_some() {
        &actions[..]
    } else {
        &actions[..actions.len().min(SHOWN_ACTIONS)]
    };
    let equivalent = other
        .as_ref()
        .map(|other| graph.equivalent(&actions, other));
    let edges: Vec<_> = (0..names.len())
        .flat_map(|low| {
            graph
                .neighbours(low)
                .iter()
                .filter(move |&high| high > low)
                .map(move |high| named(&[low, high]))
        })
        .collect();

    if args.common.json {
        let mut report = json!(run);
        report["seed"] = json!(seed);
        report["agents"] = json!(names);
        report["edges"] = json!(edges);
        report["trace"] = json!({"actions": named(shown), "normal_form": normal_form(shown), "equivalent": equivalent});
        files::print_json(&report)?;
    } else {
        files::print(|out| {
            let (agents, edges) = (names.len(), count(edges.len(), "edge"));
            writeln!(
                out,
                "{agents} agents, {edges}, {} (seed {seed}). The largest box, in bits:\n",
                count(actions.len(), "action")
            )?;
            let rows = run.sizes.iter().map(|size| {
                [size.actions, size.stamp_bits, size.vector_clock_bits].map(|n| n.to_string())
            });
            files::table(out, ["actions", "bounded stamps", "vector clock"], rows)?;
            writeln!(
                out,
                "\nStamps used: {} of the {} that exist.",
                run.stamps_used,
                (agents as u128) << (agents - 1)
            )?;
            writeln!(
                out,
                "Latest message chosen: {} times, {} of them unlike the vector clock.",
                run.choices, run.wrong_choices
            )?;
            writeln!(
                out,
                "In one shared, lossy box: {} comparisons, {} wrong.",
                run.shared_box_comparisons, run.shared_box_errors
            )?;
            let traces = [(
                if shown.len() < actions.len() {
                    "First actions"
                } else {
                    "Actions"
                },
                shown,
            )];
            for (title, actions) in traces
                .into_iter()
                .chain(other.as_deref().map(|other| ("Compared with", other)))
            {
                let steps: Vec<_> = normal_form(actions)
                    .iter()
                    .map(|step| format!("({})", step.join(" ")))
                    .collect();
                writeln!(
                    out,
                    "\n{title:15}{}\n{:15}{}",
                    named(actions).join(" "),
                    "Normal form",
                    steps.concat()
                )?;
            }
            match equivalent {
                Some(true) => writeln!(
                    out,
                    "\nThey are the same trace: no agent can tell them apart."
                ),
                Some(false) => writeln!(out, "\nThey are different traces."),
                None => Ok(()),
            }
        })?;
    }
    Ok(ExitCode::from(u8::from(
        run.wrong_choices + run.shared_box_errors > 0,
    )))
}
