//! `ordo test`: puts a cluster through faults, and judges what it did.

use std::cell::RefCell;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use ordo_client::Client;
use ordo_lab::cluster::Cluster;
use ordo_lab::suite::{self, Fault, Guarantee, Progress, Settings, Standing, Subject, Workload};

use crate::exit::{INTERRUPTED, Outcome};
use crate::files::{self, blame};
use crate::signals::Stop;

const EXAMPLES: &str = "\
Examples:
  ordo test                                     Every space, workload and fault but wipe
  ordo test --space fifo --model causal         See a guarantee break that fifo does not promise
  ordo test --workload bank --faults partition,kill --time 20s
  ordo test --config spaces.toml --nodes 5      Your own spaces and protocols
  ordo test --endpoints 127.0.0.1:7001,127.0.0.1:7002,127.0.0.1:7003

Exit codes: 0 every promise held, 1 one was broken, 2 bad input, 3 undecided.";

const BROKEN: u8 = 1;
const UNDECIDED: u8 = 3;

const LONGEST: Duration = Duration::from_secs(24 * 60 * 60);

/// Put a cluster through faults, and check that every space keeps its promises
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The spaces to test [default: all]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    space: Vec<String>,
    /// Of register, session, counter, set, bank, txn, batch, watch and ttl [default: all]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    workload: Vec<Workload>,
    /// Of delay, reorder, loss, partition, skew, kill, pause and wipe; or all, or none
    /// [default: all but wipe; with --endpoints, the first five]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    faults: Vec<String>,
    /// How long the faults go on
    #[arg(long, default_value = "45s", value_parser = time)]
    time: Duration,
    /// Guarantees to demand, promised or not, by their names in the table
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    model: Vec<Guarantee>,
    /// Repeat the faults and the clients' choices of an earlier run
    #[arg(long)]
    seed: Option<u64>,
    /// Where the run gets a directory for its histories and reports
    #[arg(long, default_value = "ordo-results", value_name = "DIR")]
    results: PathBuf,
    /// Print the verdicts as one line of JSON
    #[arg(long)]
    json: bool,

    /// How many nodes to start
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=26))]
    #[arg(help_heading = "A cluster of its own", conflicts_with = "endpoints")]
    nodes: u8,
    /// A TOML file of spaces, in place of the default five
    #[arg(long, value_name = "FILE")]
    #[arg(help_heading = "A cluster of its own", conflicts_with = "endpoints")]
    config: Option<PathBuf>,
    /// An argument for every `ordo serve`, as in --node-flag=--delay=20ms
    #[arg(long, value_name = "FLAG", allow_hyphen_values = true)]
    #[arg(help_heading = "A cluster of its own", conflicts_with = "endpoints")]
    node_flag: Vec<String>,

    /// Test these nodes. The test writes keys of its own, and leaves them there
    #[arg(long, value_name = "URL,...", value_delimiter = ',')]
    #[arg(help_heading = "A running cluster")]
    endpoints: Vec<String>,
    /// A file with the bearer token
    #[arg(long, env = "ORDO_TOKEN_FILE", value_name = "FILE")]
    #[arg(help_heading = "A running cluster")]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust the certificates in this PEM file
    #[arg(long, env = "ORDO_TLS_CA", value_name = "FILE")]
    #[arg(help_heading = "A running cluster")]
    tls_ca: Option<PathBuf>,
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub fn run(args: Args) -> Outcome {
    let settings = Settings {
        subject: subject(&args)?,
        faults: faults(&args)?,
        spaces: args.space,
        workloads: args.workload,
        demands: args.model,
        time: args.time,
        seed: args.seed.unwrap_or_else(|| fastrand::u32(..).into()),
        results: args.results,
    };
    let meter = Meter::new(settings.time);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(async {
        let mut stop = Stop::catch()?;
        let test = suite::run(&settings, |progress| meter.show(progress), stop.asked());
        io::Result::Ok(test.await)
    });
    meter.bar.finish_and_clear();
    let report = match result? {
        Err(suite::Error::Interrupted) => return Ok(INTERRUPTED.into()),
        result => result?,
    };
    match args.json {
        true => files::print_json(&report.to_json())?,
        false => files::print(|out| write!(out, "{report}"))?,
    };
    Ok(match report.standing() {
        Standing::Held => ExitCode::SUCCESS,
        Standing::Undecided => UNDECIDED.into(),
        Standing::Broken => BROKEN.into(),
    })
}

fn subject(args: &Args) -> Result<Subject, Failure> {
    if args.endpoints.is_empty() {
        crate::up::spaces(args.config.as_deref(), args.nodes)?;
        let builder = Cluster::builder(std::env::current_exe()?);
        let builder = builder.nodes(args.nodes.into()).flags(&args.node_flag);
        return Ok(Subject::Own(match &args.config {
            Some(path) => builder.config_file(path),
            None => builder,
        }));
    }
    let read = |path: &PathBuf| ordo_server::config::read_text(path).map_err(|it| blame(path, it));
    let mut builder = Client::builder(args.endpoints.iter().filter(|url| !url.trim().is_empty()));
    if let Some(path) = &args.token_file {
        builder = builder.token(read(path)?);
    }
    if let Some(path) = &args.tls_ca {
        builder = builder.tls_ca(read(path)?);
    }
    Ok(Subject::Running(builder.build()?))
}

fn faults(args: &Args) -> Result<Vec<Fault>, Failure> {
    let possible = Fault::ALL.iter().copied();
    let possible = possible.filter(|fault| args.endpoints.is_empty() || !fault.needs_processes());
    let mut faults = Vec::new();
    if args.faults.is_empty() {
        faults.extend(possible.clone().filter(|&fault| fault != Fault::Wipe));
    }
    for name in &args.faults {
        match name.trim().to_lowercase().as_str() {
            "none" => {}
            "all" => faults.extend(possible.clone()),
            _ => faults.push(name.parse()?),
        }
    }
    faults.sort();
    faults.dedup();
    Ok(faults)
}

pub fn time(text: &str) -> Result<Duration, String> {
    let time = ordo_server::config::duration(text).map_err(|error| error.to_string())?;
    let is_sensible = !time.is_zero() && time <= LONGEST;
    (is_sensible.then_some(time)).ok_or_else(|| "give more than 0s and at most 24h".to_owned())
}

/// Shows progress on standard error: a bar on a terminal, and otherwise a line for each change.
struct Meter {
    bar: ProgressBar,
    last: RefCell<String>,
}

impl Meter {
    fn new(time: Duration) -> Self {
        let style = ProgressStyle::with_template("{bar:24} {elapsed:>4} {wide_msg}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
        Self {
            bar: ProgressBar::new(time.as_millis() as u64).with_style(style),
            last: RefCell::default(),
        }
    }

    fn show(&self, progress: Progress) {
        let (elapsed, calls, doing) = (progress.elapsed, progress.operations, progress.doing);
        if io::stderr().is_terminal() && !self.bar.is_hidden() {
            self.bar.set_position(elapsed.as_millis() as u64);
            self.bar.set_message(format!("{calls} calls; {doing}"));
        } else if self.last.replace(doing.clone()) != doing {
            let seconds = elapsed.as_secs();
            // The test goes on when nobody reads its progress.
            let _ = writeln!(io::stderr(), "{seconds:>4}s {calls:>7} calls  {doing}");
        }
    }
}
