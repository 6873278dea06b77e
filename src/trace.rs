//! `ordo trace`: which orders an execution respects.

use std::io::{self, Write};
use std::path::PathBuf;

use ordo_theory::execution::{Execution, MessagePair, Need, Precedence, VectorClocks, Witnesses};
use serde::Serialize;

use crate::exit::Outcome;
use crate::files::{self, count};

/// Without `--all`, the most lines in one list of the text report.
const SHORT_LIST: usize = 40;
/// Without `--all`, the most vector clock entries in the JSON report.
const SHORT_CLOCKS: usize = 100_000;

/// Say whether an execution is FIFO, causal, totally ordered and synchronous
#[derive(clap::Args)]
#[command(after_help = "\
An execution has a line for each process, with its events in order:
  alice: send m1, recv m2
  bob:   send m2, recv m1

Examples:
  ordo trace examples/chat.trace --svg chat.svg
  ordo trace examples/bank.trace         # which messages had to be ordered
  ordo trace examples/crown.trace --synchronize buffered.trace
  ordo sim rendezvous --save run.trace && ordo trace run.trace --json

Exits 0 whatever the verdicts, and 2 if the execution is impossible.")]
pub struct Args {
    /// The execution, or - for standard input
    file: PathBuf,
    /// Draw a space-time diagram
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Write a synchronous version, with a process for each channel
    #[arg(long, value_name = "FILE")]
    synchronize: Option<PathBuf>,
    /// List every vector clock, timestamp and pair, however many
    #[arg(long)]
    all: bool,
    /// Report as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    fifo: bool,
    causal: bool,
    total: bool,
    synchronous: bool,
    /// Whether every order that the operations needed was kept. Null if none are marked.
    significant: Option<bool>,
    witnesses: Witnesses,
    processes: Vec<&'a str>,
    events: usize,
    messages: usize,
    unreceived: Vec<&'a str>,
    #[serde(serialize_with = "as_object")]
    timestamps: Option<Vec<(&'a str, usize)>>,
    vector_clocks: Option<VectorClocks<'a>>,
    precedence: Option<Precedence>,
    /// What was left out, and why.
    notes: Vec<String>,
}

fn as_object<S: serde::Serializer>(
    times: &Option<Vec<(&str, usize)>>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match times {
        Some(times) => serializer.collect_map(times.iter().copied()),
        None => serializer.serialize_none(),
    }
}

pub fn run(args: Args) -> Outcome {
    let execution: Execution = files::parse(&args.file)?;
    let report = Report::new(&execution, &args);
    if let Some(path) = &args.svg {
        files::save(path, Some(&args.file), execution.to_svg(&report.witnesses))?;
    }
    if let Some(path) = &args.synchronize {
        files::save(path, Some(&args.file), execution.with_channel_processes())?;
    }
    if args.json {
        return files::print_json(&report);
    }
    files::print(|out| report.write(out, if args.all { usize::MAX } else { SHORT_LIST }))
}

impl<'a> Report<'a> {
    fn new(execution: &'a Execution, args: &Args) -> Self {
        let witnesses = execution.classify();
        let events = execution.event_count();
        let mut notes = Vec::new();
        let short = if args.json {
            events * execution.processes().len() <= SHORT_CLOCKS
        } else {
            events <= SHORT_LIST
        };
        let vector_clocks = match (short || args.all).then(|| execution.vector_clocks()) {
            Some(clocks) => clocks
                .map_err(|why| notes.push(format!("No vector clocks: {why}.")))
                .ok(),
            None => {
                notes.push("Add --all for the vector clocks.".into());
                None
            }
        };
        let precedence = execution.has_operations().then(|| execution.precedence());
        let precedence = precedence.and_then(|found| {
            found
                .map_err(|why| notes.push(format!("No precedence among operations: {why}.")))
                .ok()
        });
        Self {
            fifo: witnesses.fifo.is_none(),
            causal: witnesses.causal.is_none(),
            total: witnesses.total.is_none(),
            synchronous: witnesses.synchronous.is_none(),
            significant: precedence
                .as_ref()
                .map(|found| !found.messages.iter().any(MessagePair::is_violation)),
            timestamps: witnesses
                .synchronous
                .is_none()
                .then(|| execution.timestamps().ok())
                .flatten(),
            processes: execution.processes().collect(),
            messages: execution.message_count(),
            unreceived: execution.unreceived().collect(),
            witnesses,
            events,
            vector_clocks,
            precedence,
            notes,
        }
    }

    fn write(&self, out: &mut dyn Write, limit: usize) -> io::Result<()> {
        write!(
            out,
            "{}, {}, {}",
            count(self.processes.len(), "process"),
            count(self.events, "event"),
            count(self.messages, "message")
        )?;
        match self.unreceived[..] {
            [] => writeln!(out, "\n")?,
            [only] => writeln!(out, " ({only:?} is never received)\n")?,
            [first, ..] => writeln!(
                out,
                " ({} are never received, such as {first:?})\n",
                self.unreceived.len()
            )?,
        }
        let significant = self.precedence.as_ref().map(|found| {
            (
                "significant",
                found
                    .messages
                    .iter()
                    .find(|pair| pair.is_violation())
                    .map(ToString::to_string),
            )
        });
        for (order, witness) in self.witnesses.explained().chain(significant) {
            match witness {
                None => writeln!(out, "{order:13}yes")?,
                Some(why) => writeln!(out, "{order:13}no   {why}")?,
            }
        }
        if let Some(precedence) = &self.precedence {
            // What went wrong comes first, then the overtaking that did no harm.
            let mut pairs: Vec<_> = precedence.messages.iter().collect();
            pairs.sort_by_key(|pair| (pair.in_order, pair.need == Need::AnyOrder));
            write_list(out, "Messages with a common receiver", &pairs, limit)?;
            write_list(out, "Operations", &precedence.operations, limit)?;
        }
        if let Some(times) = self.timestamps.as_ref().filter(|times| !times.is_empty()) {
            writeln!(out)?;
            let rows = times
                .iter()
                .take(limit)
                .map(|(message, time)| [time.to_string(), (*message).into()]);
            files::table(out, ["timestamp", "message"], rows)?;
            write_more(out, times.len(), limit)?;
        }
        if let Some(clocks) = self.vector_clocks.as_ref().filter(|_| self.events > 0) {
            writeln!(out)?;
            let rows = clocks.events().map(|event| {
                [
                    event.process.into(),
                    event.event,
                    format!("{:?}", event.clock),
                ]
            });
            files::table(
                out,
                [
                    "process",
                    "event",
                    &format!("vector clock [{}]", self.processes.join(", ")),
                ],
                rows,
            )?;
        }
        self.notes
            .iter()
            .try_for_each(|note| writeln!(out, "\n{note}"))
    }
}

fn write_list(
    out: &mut dyn Write,
    title: &str,
    items: &[impl std::fmt::Display],
    limit: usize,
) -> io::Result<()> {
    if !items.is_empty() {
        writeln!(out, "\n{title}")?;
    }
    for item in items.iter().take(limit) {
        writeln!(out, "  {item}")?;
    }
    write_more(out, items.len(), limit)
}

fn write_more(out: &mut dyn Write, total: usize, limit: usize) -> io::Result<()> {
    if total > limit {
        writeln!(out, "  ... and {} more, which --all lists", total - limit)?;
    }
    Ok(())
}
