//! `ordo bench`: measures a cluster under a mix of operations.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::value_parser;
use ordo_client::api::limit;
use ordo_lab::bench::{self, Credentials, Keys, Length, Mix, Requests, Settings};
use ordo_lab::cluster::{Builder, Cluster};

use crate::exit::{INTERRUPTED, Outcome};
use crate::files::{self, blame};
use crate::signals::Stop;

const EXAMPLES: &str = "\
Examples:
  ordo bench                                    Totally ordered puts on three new nodes
  ordo bench --space causal --mix put=1,get=9 --at all --sessions
  ordo bench --space significant --mix deposit=9,withdraw=1 --delay 50ms --rate 500
  ordo bench --endpoints 127.0.0.1:7001,127.0.0.1:7002,127.0.0.1:7003

Exit codes: 0 every request succeeded, 1 some failed, 2 bad input.";

/// Measure the rate and latency of a cluster, and whether its replicas keep up
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The space to work in
    #[arg(long, default_value = "total", value_name = "NAME")]
    space: String,
    /// Of put, get, local-get, add, deposit and withdraw, with weights, as in put=1,get=9
    #[arg(long, default_value = "put", value_name = "NAME=WEIGHT,...")]
    mix: Mix,
    /// How many keys to choose from, with equal chances
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u64).range(1..))]
    keys: u64,
    /// The size of each value
    #[arg(long, default_value_t = 256, value_name = "BYTES")]
    #[arg(value_parser = value_parser!(u32).range(..=limit::VALUE_BYTES as i64))]
    value_bytes: u32,
    /// Write every key before measuring [default: if the mix has a get or a withdrawal]
    #[arg(long, value_name = "true|false", num_args = 0..=1, default_missing_value = "true")]
    #[arg(hide_possible_values = true)]
    fill: Option<bool>,
    /// How many connections to use, each with one request in flight
    #[arg(long, default_value_t = 64, value_parser = value_parser!(u16).range(1..=4096))]
    in_flight: u16,
    /// Make each connection a session that carries its token
    #[arg(long)]
    sessions: bool,
    /// Who gets the requests: leader, all, or a node's name
    #[arg(long, default_value = "leader", value_name = "WHO")]
    at: String,
    /// Send this many requests a second, and time each from when it was due [default: a closed loop]
    #[arg(long)]
    rate: Option<NonZeroU32>,
    /// How long to measure
    #[arg(long, default_value = "10s", value_parser = crate::test::time)]
    time: Duration,
    /// Stop after this many requests, however long they take
    #[arg(long, conflicts_with = "time", value_parser = value_parser!(u64).range(1..))]
    requests: Option<u64>,
    /// Print the figures as one line of JSON
    #[arg(long)]
    json: bool,

    /// How many nodes to start. Their data goes in a temporary directory, under TMPDIR
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u8).range(1..=26))]
    #[arg(help_heading = "A cluster of its own", conflicts_with = "endpoints")]
    nodes: u8,
    /// A TOML file of spaces, in place of the default five
    #[arg(long, value_name = "FILE")]
    #[arg(help_heading = "A cluster of its own", conflicts_with = "endpoints")]
    config: Option<PathBuf>,
    /// Delay every message between nodes, such as by 50ms
    #[arg(long, value_name = "TIME", value_parser = ordo_server::config::duration)]
    #[arg(help_heading = "A cluster of its own", conflicts_with = "endpoints")]
    delay: Option<Duration>,

    /// Measure these nodes. The keys start with bench/, and stay there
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

pub fn run(args: Args) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let mut stop = Stop::catch()?;
        tokio::select! {
            outcome = measure(&args) => outcome,
            () = stop.asked() => Ok(INTERRUPTED.into()),
        }
    })
}

async fn measure(args: &Args) -> Outcome {
    let cluster = match args.endpoints.is_empty() {
        true => Some(own_cluster(args)?.start().await?),
        false => None,
    };
    let (endpoints, credentials) = match &cluster {
        Some(cluster) => (cluster.urls(), Credentials::default()),
        None => (args.endpoints.clone(), credentials(args)?),
    };
    let settings = Settings {
        endpoints,
        credentials,
        at: args.at.clone(),
        requests: Requests {
            space: args.space.clone(),
            mix: args.mix.clone(),
            keys: Keys::Random(args.keys),
            value_bytes: args.value_bytes as usize,
            sessions: args.sessions,
        },
        in_flight: args.in_flight.into(),
        rate: args.rate,
        length: (args.requests).map_or(Length::Time(args.time), Length::Requests),
        fill: args.fill.unwrap_or(args.mix.needs_fill()),
    };
    let report = bench::run(&settings).await;
    // A node that has died is the better explanation of whatever else went wrong.
    let mut nodes = cluster.iter().flat_map(Cluster::nodes);
    nodes.try_for_each(|node| node.check())?;
    let report = report?;
    match args.json {
        true => files::print_json(&report)?,
        false => files::print(|out| write!(out, "{report}"))?,
    };
    Ok(ExitCode::from(u8::from(report.has_errors())))
}

fn own_cluster(args: &Args) -> Result<Builder, Box<dyn std::error::Error + Send + Sync>> {
    crate::up::spaces(args.config.as_deref(), args.nodes)?;
    let mut builder = Cluster::builder(std::env::current_exe()?).nodes(args.nodes.into());
    if let Some(path) = &args.config {
        builder = builder.config_file(path);
    }
    // A node that allows faults keeps a longer delivery log than one in service would.
    Ok(match args.delay {
        Some(delay) => builder.flags([format!("--delay={}ms", delay.as_millis())]),
        None => builder.without_faults(),
    })
}

fn credentials(args: &Args) -> Result<Credentials, String> {
    let read = |path: &PathBuf| ordo_server::config::read_text(path).map_err(|it| blame(path, it));
    Ok(Credentials {
        token: args.token_file.as_ref().map(read).transpose()?,
        authority_pem: args.tls_ca.as_ref().map(read).transpose()?,
    })
}
