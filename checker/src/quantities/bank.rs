//! Accounts: no balance is negative, no money is spent or seen before it exists, none is made or
//! destroyed, and the final balances are those of the acknowledged operations plus some of the others.

use serde_json::Value;

use super::counter::{Tally, check_total};
use super::transfers::{Movement, can_explain};
use super::{FINAL, finals_agree, integer, quiet_from, some_steps};
use crate::operation::{Function, Interner, Operation, shorten, show};
use crate::options::Budget;
use crate::verdict::{self, Finding};
use crate::{Error, Step, Violation};

#[derive(Default)]
struct Account<'a> {
    name: String,
    /// Signed amounts, in order of start.
    changes: Vec<Tally<'a>>,
    reads: Vec<Tally<'a>>,
}

#[derive(Default)]
struct Bank<'a> {
    accounts: Vec<Account<'a>>,
    movements: Vec<(&'a Operation<'a>, Movement)>,
    /// Reads of all accounts at once, with the total that they saw.
    audits: Vec<Tally<'a>>,
}

/// Accounts are named by text, because the keys of a JSON object are.
fn account_name(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), String::from)
}

pub(crate) fn check(operations: &[Operation], budget: &Budget) -> Result<Finding, Error> {
    let bank = Bank::new(operations)?;
    Ok(bank.check(budget))
}

impl<'a> Bank<'a> {
    fn new(operations: &'a [Operation<'a>]) -> Result<Self, Error> {
        let (mut bank, mut names) = (Self::default(), Interner::new());
        let mut number = |accounts: &mut Vec<Account>, name: String| {
            let number = names.id(name.clone());
            accounts.resize_with(names.len(), || Account {
                name: shorten(&name),
                ..Account::default()
            });
            number
        };
        for operation in operations.iter().filter(|operation| operation.matters()) {
            let (key, value) = (operation.key, operation.value);
            let (from, to, amount) = match (operation.function, value) {
                (Function::Read, Value::Object(balances)) => {
                    let mut total = 0;
                    for (name, balance) in balances {
                        let (account, balance) = (
                            number(&mut bank.accounts, name.clone()),
                            integer(operation, balance)?,
                        );
                        bank.accounts[account].reads.push((operation, balance));
                        total += balance;
                    }
                    bank.audits.push((operation, total));
                    continue;
                }
                (Function::Read, _) => {
                    let account = number(&mut bank.accounts, account_name(key));
                    bank.accounts[account].reads.push((
                        operation,
                        if value.is_null() {
                            0
                        } else {
                            integer(operation, value)?
                        },
                    ));
                    continue;
                }
                (Function::Deposit, _) => (None, Some(key), value),
                (Function::Withdraw, _) => (Some(key), None, value),
                (Function::Transfer, Value::Object(fields)) if fields.contains_key("to") => (
                    Some(fields.get("from").unwrap_or(key)),
                    fields.get("to"),
                    fields.get("amount").unwrap_or(&value["transfer"]),
                ),
                (Function::Transfer, _) => {
                    return Err(operation.error(format!(
                        r#"a transfer is {{"to": account, "amount": n}}, not {}"#,
                        show(value)
                    )));
                }
                _ => {
                    return Err(
                        operation.unsupported("bank", "deposit, withdraw, transfer and read")
                    );
                }
            };
            let amount = integer(operation, amount)?;
            if amount < 0 {
                return Err(operation.error(format!("the amount {amount} is negative")));
            }
            let [from, to] = [from, to]
                .map(|name| name.map(|name| number(&mut bank.accounts, account_name(name))));
            for (account, change) in [(from, -amount), (to, amount)]
                .into_iter()
                .filter(|_| from != to)
            {
                account
                    .into_iter()
                    .for_each(|account| bank.accounts[account].changes.push((operation, change)));
            }
            bank.movements
                .extend((from != to).then_some((operation, Movement { from, to, amount })));
        }
        Ok(bank)
    }

    fn check(&self, budget: &Budget) -> Finding {
        for account in &self.accounts {
            if let Some((read, balance)) = account.reads.iter().find(|read| read.1 < 0) {
                let summary = format!("account {} had a balance of {balance}", account.name);
                return Err(
                    Violation::new("negative-balance", summary, vec![read.step("")]).into(),
                );
            }
        }
        let external =
            self.movements
                .iter()
                .filter_map(
                    |&(operation, Movement { from, to, amount })| match (from, to) {
                        (None, _) => Some((operation, amount)),
                        (_, None) => Some((operation, -amount)),
                        _ => None,
                    },
                );
        let external: Vec<Tally> = external.collect();
        if let (true, [(first, total), ..]) = (external.is_empty(), &self.audits[..])
            && *total > 0
        {
            // Jepsen's bank starts with money that no event deposits, so only the total can be judged.
            let Some((other, found)) = self.audits.iter().find(|audit| audit.1 != *total) else {
                return Ok(());
            };
            let summary =
                format!("the bank held {total} and then {found}, with nothing paid in or out");
            return Err(Violation::new(
                "impossible-total",
                summary,
                vec![first.step(""), other.step("")],
            )
            .into());
        }
        self.accounts.iter().try_for_each(Account::is_covered)?;
        let each_account = self
            .accounts
            .iter()
            .map(|account| check_total(&account.changes, &account.reads, &account.title(), budget));
        let totals = verdict::all(each_account.chain([check_total(
            &external,
            &self.audits,
            "the bank's total",
            budget,
        )]));
        verdict::all([totals, self.check_finals_together(budget)])
    }

    /// A transfer in doubt must have happened for both of its accounts, or for neither.
    fn check_finals_together(&self, budget: &Budget) -> Finding {
        let quiet = quiet_from(self.movements.iter().map(|movement| movement.0));
        let (mut finals, mut missing, mut is_exact) = (Vec::new(), Vec::new(), Vec::new());
        for account in &self.accounts {
            let mut reads = account
                .reads
                .iter()
                .copied()
                .filter(|(read, _)| read.is_final && read.start >= quiet);
            finals_agree(reads.clone())?;
            let acknowledged: i128 = account
                .changes
                .iter()
                .filter(|change| change.0.is_ok())
                .map(|change| change.1)
                .sum();
            let last = reads.next();
            missing.push(last.map_or(0, |read| read.1) - acknowledged);
            is_exact.push(last.is_some());
            finals.extend(last.map(|(read, balance)| (read, format!("account {} ended at {balance}, and its acknowledged operations make {acknowledged}", account.name))));
        }
        let doubtful = || {
            self.movements
                .iter()
                .filter(|(operation, _)| !operation.is_ok())
        };
        if can_explain(
            doubtful().map(|movement| movement.1).collect(),
            missing,
            &is_exact,
            budget,
        )? {
            return Ok(());
        }
        let mut steps = some_steps(doubtful().map(|movement| movement.0));
        steps.extend(finals.into_iter().take(8).map(|(read, text)| Step {
            text,
            ..read.step(FINAL)
        }));
        let summary = "no choice among the operations in doubt gives the final balances and leaves no account negative";
        Err(Violation::new("money-not-conserved", summary, steps).into())
    }
}

impl Account<'_> {
    fn title(&self) -> String {
        let is_named_by_key = self.reads.iter().all(|(read, _)| !read.key.is_null());
        if is_named_by_key {
            "the balance".into()
        } else {
            format!("account {}", self.name)
        }
    }

    /// Checks that what has been paid out never exceeds what can have been paid in.
    fn is_covered(&self) -> Finding {
        let mut debits: Vec<&Tally> = self
            .changes
            .iter()
            .filter(|(operation, amount)| *amount < 0 && operation.is_ok())
            .collect();
        debits.sort_by_key(|debit| debit.0.end);
        let mut credits = self.changes.iter().filter(|change| change.1 > 0).peekable();
        let (mut paid_in, mut paid_out) = (0, 0);
        for (index, (debit, amount)) in debits.iter().enumerate() {
            while let Some(credit) = credits.next_if(|credit| credit.0.start < debit.end) {
                paid_in += credit.1;
            }
            paid_out -= amount;
            if paid_out > paid_in {
                let summary = format!(
                    "account {} had paid out {paid_out} when at most {paid_in} had been paid in",
                    self.name
                );
                let steps = debits[index.saturating_sub(3)..=index]
                    .iter()
                    .map(|debit| debit.0.step(""))
                    .collect();
                return Err(Violation::new("overdraft", summary, steps).into());
            }
        }
        Ok(())
    }
}
