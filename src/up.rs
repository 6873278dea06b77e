//! `ordo up`: a cluster of real processes on this machine, until Ctrl-C.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use ordo_lab::cluster::{Cluster, node_name};
use ordo_ordering::Ordering;
use ordo_server::config::{self, Spaces};
use serde_json::json;
use tokio::time::{sleep, timeout};

use crate::exit::Outcome;
use crate::files;
use crate::signals::Stop;

const EXAMPLES: &str = "\
Examples:
  ordo up                                  Three nodes on ports 7001 to 7003
  ordo up --delay 50ms --jitter 20ms       As if they were far apart
  ordo up --nodes 5 --port 9001 --data five
  ordo up --config spaces.toml             Your own spaces and protocols";

/// How long to wait for a leader. Links can be made too slow for an election, and the weaker spaces
/// work all the same.
const ELECTION: Duration = Duration::from_secs(30);

/// The file in the data directory that says how many nodes the data is for.
const SIZE_FILE: &str = "nodes";

/// Run a cluster on this machine, with faults allowed, until Ctrl-C
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// How many nodes to run, named a, b, c and so on
    #[arg(long, env = "ORDO_NODES", default_value_t = 3)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=26))]
    nodes: u8,
    /// The first node's port; the others follow it
    #[arg(long, env = "ORDO_PORT", default_value_t = 7001)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,
    /// Where to keep the nodes' data and logs between runs
    #[arg(
        long,
        env = "ORDO_DATA",
        default_value = "ordo-data",
        value_name = "DIR"
    )]
    data: PathBuf,
    /// Delay every message between nodes, such as by 50ms
    #[arg(long, env = "ORDO_DELAY", value_name = "TIME", value_parser = config::duration)]
    delay: Option<Duration>,
    /// Delay every such message by up to this much more, at random
    #[arg(long, env = "ORDO_JITTER", value_name = "TIME", value_parser = config::duration)]
    jitter: Option<Duration>,
    /// A TOML file of spaces, in place of the default five
    #[arg(long, env = "ORDO_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print the nodes as one line of JSON once they are ready
    #[arg(long)]
    json: bool,
}

/// The spaces of a local cluster. Reading them here gives one complaint instead of one per node.
pub fn spaces(config: Option<&Path>, nodes: u8) -> Result<Spaces, config::ConfigError> {
    let names = (0..nodes.into()).map(node_name).collect();
    config.map_or_else(
        || Ok(config::default_spaces()),
        |path| config::load(path, Some(&names)),
    )
}

pub fn run(args: Args) -> Outcome {
    let spaces = spaces(args.config.as_deref(), args.nodes)?;
    check_size(&args)?;
    let mut builder = Cluster::builder(std::env::current_exe()?)
        .nodes(args.nodes.into())
        .first_port(args.port)
        .root(&args.data);
    for (flag, time) in [("--delay", args.delay), ("--jitter", args.jitter)] {
        builder = builder.flags(time.map(|time| format!("{flag}={}ms", time.as_millis())));
    }
    if let Some(path) = &args.config {
        builder = builder.config_file(path);
    }
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let mut stop = Stop::catch()?;
        let cluster = builder.prepare()?;
        let outcome = tokio::select! {
            outcome = serve(&cluster, &args, &spaces) => outcome,
            () = stop.asked() => Ok(ExitCode::SUCCESS),
        };
        // A second Ctrl-C does not wait: dropping the cluster kills what is left of it.
        tokio::select! {
            _ = cluster.stop() => {}
            () = stop.asked() => {}
        }
        outcome
    })
}

/// Nodes that were not founders would wait for ever, and too few might never be a majority.
fn check_size(args: &Args) -> Result<(), String> {
    let recorded = std::fs::read_to_string(args.data.join(SIZE_FILE)).unwrap_or_default();
    let has_data = |size: u8| (0..size.into()).any(|it| args.data.join(node_name(it)).exists());
    match recorded.trim().parse::<u8>() {
        Ok(size) if size != args.nodes && has_data(size) => Err(format!(
            "{} holds a cluster of {}: give --nodes {size}, or another --data",
            args.data.display(),
            files::count(size.into(), "node"),
        )),
        _ => Ok(()),
    }
}

/// Ends only if the nodes cannot start, or have all stopped.
async fn serve(cluster: &Cluster, args: &Args, spaces: &Spaces) -> Outcome {
    for node in cluster.nodes() {
        cluster.spawn(node.name())?;
    }
    match timeout(ELECTION, cluster.formed()).await {
        Ok(formed) => formed?,
        Err(_) => say("there is no leader yet, so totally ordered requests have to wait"),
    }
    let size = format!("{}\n", args.nodes);
    files::save(&args.data.join(SIZE_FILE), None, size)?;
    if args.json {
        let nodes = cluster.nodes().iter();
        let nodes = nodes.map(|it| json!({"name": it.name(), "url": it.url(), "pid": it.pid()}));
        files::print_json(&json!({"nodes": Vec::from_iter(nodes)}))?;
    } else {
        files::print(|out| welcome(out, cluster, args, spaces))?;
    }
    while cluster.nodes().iter().any(|node| node.is_started()) {
        sleep(Duration::from_millis(200)).await;
        for node in cluster.nodes() {
            if let Err(exit) = node.check() {
                node.kill();
                let command = cluster.command_line(node.name());
                say(&format!("{exit}\nTo start it again:\n  {command}"));
            }
        }
    }
    Err("every node has stopped".into())
}

fn welcome(out: &mut dyn Write, cluster: &Cluster, args: &Args, spaces: &Spaces) -> io::Result<()> {
    let nodes = cluster.nodes();
    let size = files::count(nodes.len(), "node");
    let data = args.data.display();
    writeln!(out, "Ordo is up: {size}, with data and logs in {data}\n")?;
    for node in nodes {
        let pid = node.pid().unwrap_or_default();
        writeln!(out, "  {}  {}  (process {pid})", node.name(), node.url())?;
    }
    let mut names: Vec<&String> = spaces.keys().collect();
    names.sort_by_key(|&name| spaces[name].ordering);
    let list: Vec<&str> = names.iter().map(|name| name.as_str()).collect();
    writeln!(out, "\nSpaces: {}", list.join(", "))?;

    let causal = names
        .iter()
        .find(|&&name| spaces[name].ordering == Ordering::Causal);
    let space = causal.or(names.first()).map_or("", |name| name.as_str());
    let (first, last) = (&nodes[0], &nodes[nodes.len() - 1]);
    let (here, there) = (first.url(), last.url());
    writeln!(out, "\nWrite at one node, and read at another:\n")?;
    writeln!(out, "  curl -X PUT {here}/v1/kv/{space}/greeting -d hello")?;
    writeln!(out, "  curl {there}/v1/kv/{space}/greeting")?;
    writeln!(out, "  curl {there}/v1/status")?;
    if nodes.len() > 1 {
        let faults = json!({"links": {last.name(): {"delay_ms": 5000}}});
        writeln!(out, "\nSlow a link down, and heal it:\n")?;
        writeln!(out, "  curl -X PUT {here}/v1/faults -d '{faults}'")?;
        writeln!(out, "  curl -X DELETE {here}/v1/faults")?;
    }
    writeln!(
        out,
        "\nOr open {here} in a browser. Ctrl-C stops the cluster."
    )
}

/// The cluster goes on when nobody reads its output.
fn say(remark: &str) {
    let _ = writeln!(io::stderr(), "ordo: {remark}");
}
