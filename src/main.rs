//! The `ordo` command line. Each subcommand is one thin file over a library crate.

mod bench;
mod check;
mod client;
mod demo;
mod exit;
mod files;
mod routes;
mod serve;
mod signals;
mod sim;
mod test;
mod trace;
mod up;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A replicated key-value store in which you choose how updates are ordered.
#[derive(Parser)]
#[command(name = "ordo", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Up(up::Args),
    Test(test::Args),
    #[command(flatten)]
    Client(client::Command),
    Serve(Box<serve::Args>),
    Demo(demo::Args),
    Bench(Box<bench::Args>),
    Trace(trace::Args),
    Routes(routes::Args),
    Sim(sim::Args),
    /// Check Jepsen histories against a consistency model
    Check(check::Args),
    /// Print a completion script for a shell
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let outcome: exit::Outcome = match Cli::parse().command {
        Command::Up(args) => up::run(args),
        Command::Test(args) => test::run(args),
        Command::Client(command) => client::run(command),
        Command::Serve(args) => serve::run(*args),
        Command::Demo(args) => demo::run(args),
        Command::Bench(args) => bench::run(*args),
        Command::Trace(args) => trace::run(args),
        Command::Routes(args) => routes::run(args),
        Command::Sim(args) => sim::run(args),
        Command::Check(args) => check::run(args),
        Command::Completions { shell } => {
            let mut command = <Cli as clap::CommandFactory>::command();
            clap_complete::generate(shell, &mut command, "ordo", &mut std::io::stdout());
            Ok(ExitCode::SUCCESS)
        }
    };
    exit::report(outcome)
}
