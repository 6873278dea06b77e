//! `ordo account`.

use ordo_client::Client;
use ordo_client::api::Account;

use super::counter::{Amount, Read};
use super::failure::Result;
use super::output;
use super::session::{Options, with_options};

/// Read an account or move money; a balance is never negative
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ordo account deposit significant alice 100
  ordo account transfer significant alice 30 --to bob
  ordo account withdraw significant bob 10
  ordo account get significant bob

Withdrawals and transfers need a significant or total space. They exit 1 if there is too little money.")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the balance
    Get(Read),
    /// Pay money in
    Deposit(Amount),
    /// Take money out
    Withdraw(Amount),
    /// Move money to another account
    Transfer {
        #[command(flatten)]
        from: Amount,
        /// The other account
        #[arg(long, value_name = "KEY")]
        to: String,
    },
}

pub async fn run(args: Args) -> Result {
    let caller = args.options.open()?;
    let money = match &args.action {
        Action::Get(Read { of, read }) => {
            let mut account = Account::default();
            account.balance = caller
                .call(|client| read.on(client.balance(&of.space, &of.key)))
                .await?;
            return output::report(caller.json, &account, |out| {
                writeln!(out, "{}", account.balance)
            });
        }
        Action::Deposit(money) | Action::Withdraw(money) => money,
        Action::Transfer { from, .. } => from,
    };
    let (space, key, amount) = (&money.of.space, &money.of.key, money.amount);
    let write = |client: &Client| match &args.action {
        Action::Transfer { to, .. } => client.transfer(space, key, to, amount),
        Action::Withdraw(_) => client.withdraw(space, key, amount),
        _ => client.deposit(space, key, amount),
    };
    caller
        .write(|client| with_options!(money.write, write(client)))
        .await
}
