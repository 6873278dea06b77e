//! `ordo serve`: one node.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, IsTerminal, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::BoolishValueParser;
use ordo_client::api::LinkFaults;
use ordo_server::config::{self, NAME_RULE, is_name};
use ordo_server::node::{self, MAX_DELAY_MS, Settings, Tls, read_secret};
use ordo_server::replica::Planted;
use tracing_subscriber::EnvFilter;

use crate::exit::Outcome;

const EXAMPLES: &str = "\
Examples:
  A cluster of one:
    ordo serve --id a --data data/a

  One node of three:
    ordo serve --id a --data data/a --listen 127.0.0.1:7001 --peer-listen 127.0.0.1:8001 \\
               --peer b=127.0.0.1:8002 --peer c=127.0.0.1:8003";

/// Run one node
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// This node's name
    #[arg(long, env = "ORDO_ID", value_name = "NAME", value_parser = name)]
    id: String,
    /// Where to keep the data; made if it is missing
    #[arg(long, env = "ORDO_DATA", value_name = "DIR")]
    data: PathBuf,
    /// Where to listen for clients
    #[arg(long, env = "ORDO_LISTEN", value_name = "HOST:PORT", value_parser = address)]
    #[arg(default_value = "127.0.0.1:7001")]
    listen: String,
    /// Where to listen for other nodes
    #[arg(long, env = "ORDO_PEER_LISTEN", value_name = "HOST:PORT", value_parser = address)]
    peer_listen: Option<String>,
    /// Another node and its --peer-listen address; repeat it, or separate with commas
    #[arg(long, env = "ORDO_PEER", value_name = "NAME=HOST:PORT", value_parser = peer)]
    #[arg(value_delimiter = ',', requires = "peer_listen")]
    peer: Vec<(String, String)>,
    /// A TOML file of spaces, in place of the default five
    #[arg(long, env = "ORDO_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Threads that serve requests [default: 1 on up to four cores]
    #[arg(long, env = "ORDO_THREADS", value_name = "N", value_parser = threads)]
    threads: Option<NonZeroUsize>,
    /// What to log: error, warn, info, debug, or a filter such as ordo_server::peer=debug
    #[arg(long, env = "ORDO_LOG", value_name = "FILTER", value_parser = filter)]
    #[arg(default_value = "warn")]
    log: String,
    /// Log one JSON object per line
    #[arg(long, env = "ORDO_LOG_JSON", value_parser = BoolishValueParser::new())]
    log_json: bool,
    /// Stop when standard input closes
    #[arg(long, hide = true)]
    exit_with_stdin: bool,
    /// Plant this bug, to test a checker. Only a debug build can hold one
    #[arg(long, hide = true, value_name = "BUG")]
    plant: Option<String>,

    /// A file with the bearer token that clients must send
    #[arg(long, env = "ORDO_TOKEN_FILE", value_name = "FILE")]
    #[arg(help_heading = "Access")]
    token_file: Option<PathBuf>,
    /// A file with the secret that all nodes share [default: the token]
    #[arg(long, env = "ORDO_PEER_SECRET_FILE", value_name = "FILE")]
    #[arg(help_heading = "Access")]
    peer_secret_file: Option<PathBuf>,
    /// This node's PEM certificate chain, for TLS on both ports
    #[arg(long, env = "ORDO_TLS_CERT", value_name = "FILE")]
    #[arg(help_heading = "Access", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "ORDO_TLS_KEY", value_name = "FILE")]
    #[arg(help_heading = "Access", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The PEM certificates that vouch for other nodes [default: those in --tls-cert]
    #[arg(long, env = "ORDO_TLS_CA", value_name = "FILE")]
    #[arg(help_heading = "Access", requires = "tls_cert")]
    tls_ca: Option<PathBuf>,
    /// Listen beyond loopback even without a token or a peer secret
    #[arg(long, env = "ORDO_INSECURE", value_parser = BoolishValueParser::new())]
    #[arg(help_heading = "Access")]
    insecure: bool,

    /// Let clients inject faults through /v1/faults
    #[arg(long, env = "ORDO_ALLOW_FAULTS", value_parser = BoolishValueParser::new())]
    #[arg(help_heading = "Faults")]
    allow_faults: bool,
    /// Start with every message to another node delayed, such as by 50ms
    #[arg(long, env = "ORDO_DELAY", value_name = "TIME", value_parser = delay_ms)]
    #[arg(help_heading = "Faults")]
    delay: Option<u64>,
    /// Start with every such message delayed by up to this much more, at random
    #[arg(long, env = "ORDO_JITTER", value_name = "TIME", value_parser = delay_ms)]
    #[arg(help_heading = "Faults")]
    jitter: Option<u64>,
}

pub fn run(args: Args) -> Outcome {
    start_logging(&args.log, args.log_json);
    let mut peers = BTreeMap::new();
    for (name, address) in args.peer {
        match peers.insert(name.clone(), address.clone()) {
            Some(other) if other != address => {
                return Err(
                    format!("--peer gives {name} two addresses: {other}, {address}").into(),
                );
            }
            _ => {}
        }
    }
    // So that every node of a cluster can be given the same list.
    peers.remove(&args.id);
    let members: BTreeSet<String> = peers.keys().chain([&args.id]).cloned().collect();
    let spaces = match &args.config {
        Some(path) => config::load(path, Some(&members))?,
        None => config::default_spaces(),
    };
    let token = args.token_file.as_deref().map(read_secret).transpose()?;
    let peer_secret = args.peer_secret_file.as_deref().map(read_secret);
    let tls = (args.tls_cert.as_ref().zip(args.tls_key.as_ref()))
        .map(|(cert, key)| Tls::load(cert, key, args.tls_ca.as_ref().unwrap_or(cert)));
    let settings = Settings {
        name: args.id.clone(),
        data: args.data,
        listen: args.listen,
        peer_listen: args.peer_listen,
        peers,
        spaces,
        allow_faults: args.allow_faults,
        starting_faults: LinkFaults::delayed(args.delay.unwrap_or(0))
            .with_jitter(args.jitter.unwrap_or(0)),
        peer_secret: peer_secret.transpose()?.or_else(|| token.clone()),
        token,
        tls: tls.transpose()?,
        insecure: args.insecure,
        threads: args.threads,
        exit_with_stdin: args.exit_with_stdin,
        planted: Planted::named(args.plant.as_deref().unwrap_or_default()),
    };
    node::serve(settings, |url| {
        if !args.log_json {
            // A node goes on serving when nobody reads its output.
            let _ = writeln!(io::stdout(), "node {} serves {url}", args.id);
        }
    })?;
    Ok(ExitCode::SUCCESS)
}

fn start_logging(filter: &str, as_json: bool) {
    let logger = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(filter))
        .with_writer(io::stderr)
        // It would report a closed standard error on standard error, and panic.
        .log_internal_errors(false);
    if as_json {
        logger.json().flatten_event(true).init();
    } else {
        logger.with_ansi(io::stderr().is_terminal()).init();
    }
}

fn name(text: &str) -> Result<String, &'static str> {
    is_name(text).then(|| text.to_owned()).ok_or(NAME_RULE)
}

fn address(text: &str) -> Result<String, &'static str> {
    let is_host = |host: &str| !host.is_empty() && !host.contains(['/', ' ', '=']);
    match text.rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok() => Ok(text.to_owned()),
        _ => Err("give a host and a port, such as 127.0.0.1:8001, without http://"),
    }
}

fn peer(text: &str) -> Result<(String, String), &'static str> {
    let parts = text.split_once('=');
    let (node, place) = parts.ok_or("give a name and an address, such as b=127.0.0.1:8002")?;
    Ok((name(node.trim())?, address(place.trim())?))
}

fn threads(text: &str) -> Result<NonZeroUsize, &'static str> {
    let count = text.parse::<NonZeroUsize>().ok();
    (count.filter(|count| count.get() <= 256)).ok_or("give a number from 1 to 256")
}

fn filter(text: &str) -> Result<String, String> {
    // The parser takes any lone word for a module's name, so a misspelt level would silence the log.
    let is_level = text.parse::<tracing::level_filters::LevelFilter>().is_ok();
    if !is_level && !text.contains('=') {
        return Err("give error, warn, info, debug, trace, off, or MODULE=LEVEL".to_owned());
    }
    EnvFilter::try_new(text).map_err(|error| error.to_string())?;
    Ok(text.to_owned())
}

fn delay_ms(text: &str) -> Result<u64, String> {
    let delay = ordo_server::config::duration(text).map_err(|error| error.to_string())?;
    let delay_ms = u64::try_from(delay.as_millis()).ok();
    (delay_ms.filter(|&delay_ms| delay_ms <= MAX_DELAY_MS)).ok_or("the most is 1h".to_owned())
}
