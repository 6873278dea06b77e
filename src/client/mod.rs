//! The subcommands that talk to a running cluster, and what they share.

mod account;
mod archive;
mod backup;
mod batch;
mod connection;
mod counter;
mod del;
mod export;
mod failure;
mod get;
mod held;
mod import;
mod input;
mod ls;
mod member;
mod output;
mod placement;
mod put;
mod restore;
mod session;
mod set;
mod status;
mod table;
mod txn;
mod watch;

use std::process::ExitCode;

use crate::exit::Outcome;

#[derive(clap::Subcommand)]
pub enum Command {
    Get(get::Args),
    Put(put::Args),
    Del(del::Args),
    Ls(ls::Args),
    Watch(watch::Args),
    Txn(txn::Args),
    Counter(counter::Args),
    Set(set::Args),
    Account(account::Args),
    Import(import::Args),
    Export(export::Args),
    Status(status::Args),
    Held(held::Args),
    Table(table::Args),
    Member(member::Args),
    Backup(backup::Args),
    Restore(restore::Args),
}

pub fn run(command: Command) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(async {
        match command {
            Command::Get(args) => get::run(args).await,
            Command::Put(args) => put::run(args).await,
            Command::Del(args) => del::run(args).await,
            Command::Ls(args) => ls::run(args).await,
            Command::Watch(args) => watch::run(args).await,
            Command::Txn(args) => txn::run(args).await,
            Command::Counter(args) => counter::run(args).await,
            Command::Set(args) => set::run(args).await,
            Command::Account(args) => account::run(args).await,
            Command::Import(args) => import::run(args).await,
            Command::Export(args) => export::run(args).await,
            Command::Status(args) => status::run(args).await,
            Command::Held(args) => held::run(args).await,
            Command::Table(args) => table::run(args).await,
            Command::Member(args) => member::run(args).await,
            Command::Backup(args) => backup::run(args).await,
            Command::Restore(args) => restore::run(args).await,
        }
    });
    // A name look-up that has hung must not keep the process alive.
    runtime.shutdown_background();
    Ok(result.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS))
}
