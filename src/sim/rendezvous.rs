//! `ordo sim rendezvous`: Bagrodia's algorithm beside the two ways of doing without it.

use ordo_theory::sim::rendezvous::{self, Protocol};
use serde_json::json;

use crate::exit::Outcome;
use crate::files;

/// Get synchronous order over asynchronous links, by Bagrodia's rendezvous
///
/// The same sends run three times: asynchronously, which makes crowns; with every sender blocking,
/// which deadlocks; and by rendezvous, which does neither.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ordo sim rendezvous --processes 8 --messages 1000
  ordo sim rendezvous --save run.trace && ordo trace run.trace --svg run.svg
  ordo sim rendezvous --protocol asynchronous --save crowns.trace")]
pub struct Args {
    /// How many processes there are
    #[arg(long, default_value_t = 4)]
    processes: usize,
    /// How many messages each sends
    #[arg(long, default_value_t = 5)]
    messages: usize,
    /// Run only this one. Otherwise all run, and --save keeps Bagrodia's
    #[arg(long)]
    protocol: Option<Choice>,
    #[command(flatten)]
    common: super::Common,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Choice {
    Asynchronous,
    Blocking,
    Bagrodia,
}

pub fn run(args: Args) -> Outcome {
    let protocols: &[Protocol] = match args.protocol {
        None => &[
            Protocol::Asynchronous,
            Protocol::Blocking,
            Protocol::Bagrodia,
        ],
        Some(Choice::Asynchronous) => &[Protocol::Asynchronous],
        Some(Choice::Blocking) => &[Protocol::Blocking],
        Some(Choice::Bagrodia) => &[Protocol::Bagrodia],
    };
    let seed = args.common.seed;
    let mut runs = Vec::new();
    for &protocol in protocols {
        let run = rendezvous::run(protocol, args.processes, args.messages, seed)?;
        let crown = run.execution.timestamps().err();
        runs.push((run, crown));
    }
    if let (Some(path), Some((run, _))) = (&args.common.save, runs.last()) {
        files::save(path, None, &run.execution)?;
    }
    let wanted = args.processes * args.messages;
    if args.common.json {
        let runs = runs.iter().map(|(run, crown)| {
            let mut report = json!(run);
            report["crown"] = json!(crown.as_ref().map(|crown| &crown.messages));
            report
        });
        return files::print_json(
            &json!({"seed": seed, "messages": wanted, "runs": runs.collect::<Vec<_>>()}),
        );
    }
    files::print(|out| {
        writeln!(
            out,
            "{} processes have {wanted} messages to send (seed {seed}).\n",
            args.processes
        )?;
        let rows = runs.iter().map(|(run, crown)| {
            [
                format!("{:?}", run.protocol).to_lowercase(),
                run.delivered.to_string(),
                run.wire_messages.to_string(),
                format!("{:.1}", run.time_ms),
                match crown {
                    _ if run.deadlocked => "deadlock".into(),
                    Some(crown) => crown.to_string(),
                    None => "synchronous: no crown, no deadlock".into(),
                },
            ]
        });
        files::table(
            out,
            [
                "protocol",
                "delivered",
                "on the wire",
                "time (ms)",
                "result",
            ],
            rows,
        )
    })
}
