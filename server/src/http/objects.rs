//! Counters, sets and accounts.

use std::sync::Arc;

use axum::extract::State;
use ordo_client::api::{self, AccountWrite, CounterWrite, SetWrite, limit};

use super::answer::{self, Outcome, Refusal};
use super::call::{Call, checked_key};
use super::metrics::Operation;
use super::{App, json, query};
use crate::replica::{Action, Answer, Read, Write};

const COUNTER_EXAMPLE: &str = r#"{"add": -2}"#;
const SET_EXAMPLE: &str = r#"{"insert": ["x"]} or {"remove": ["x"]}"#;
const ACCOUNT_EXAMPLE: &str = r#"{"deposit": 5}, {"withdraw": 5} or {"transfer": 5, "to": "key"}"#;

pub(super) async fn read_counter(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let render = |answer| {
        let mut counter = api::Counter::default();
        counter.value = number(answer)?;
        Ok(answer::json(&counter))
    };
    read(&app, &call, Operation::ReadCounter, Read::Counter, render).await
}

pub(super) async fn read_account(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let render = |answer| {
        let mut account = api::Account::default();
        account.balance = number(answer)?;
        Ok(answer::json(&account))
    };
    read(&app, &call, Operation::ReadAccount, Read::Account, render).await
}

pub(super) async fn read_set(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let render = |answer| {
        let Answer::Members(members) = answer else {
            return Err(Refusal::mismatch());
        };
        let mut set = api::Set::default();
        set.members = members;
        Ok(answer::json(&set))
    };
    read(&app, &call, Operation::ReadSet, Read::Set, render).await
}

pub(super) async fn write_counter(State(app): State<Arc<App>>, call: Call) -> Outcome {
    write(&app, &call, counter_write).await
}

pub(super) async fn write_set(State(app): State<Arc<App>>, call: Call) -> Outcome {
    write(&app, &call, set_write).await
}

pub(super) async fn write_account(State(app): State<Arc<App>>, call: Call) -> Outcome {
    write(&app, &call, account_write).await
}

type Parsed = Result<(Operation, Write), Refusal>;

fn counter_write(key: String, body: &[u8]) -> Parsed {
    let amount = json::parse::<CounterWrite>(body, COUNTER_EXAMPLE)?.add;
    Ok((Operation::Add, Write::Add { key, amount }))
}

fn set_write(key: String, body: &[u8]) -> Parsed {
    let invalid = |cause: &str| Err(json::invalid(cause, SET_EXAMPLE));
    let body: SetWrite = json::parse(body, SET_EXAMPLE)?;
    let (is_insert, members) = match (body.insert, body.remove) {
        (Some(members), None) => (true, members),
        (None, Some(members)) => (false, members),
        _ => return invalid("it must have exactly one of `insert` and `remove`"),
    };
    if !(1..=limit::SET_MEMBERS).contains(&members.len()) {
        return invalid(&format!("it must name 1 to {} members", limit::SET_MEMBERS));
    }
    if members.iter().any(|member| member.len() > limit::KEY_BYTES) {
        return invalid(&format!("a member has over {} bytes", limit::KEY_BYTES));
    }
    Ok(if is_insert {
        (Operation::Insert, Write::Insert { key, members })
    } else {
        (Operation::Remove, Write::Remove { key, members })
    })
}

fn account_write(key: String, body: &[u8]) -> Parsed {
    let invalid = |cause| Err(json::invalid(cause, ACCOUNT_EXAMPLE));
    let body: AccountWrite = json::parse(body, ACCOUNT_EXAMPLE)?;
    let amounts = [body.deposit, body.withdraw, body.transfer];
    if amounts.into_iter().flatten().any(i64::is_negative) {
        return invalid("an amount of money cannot be negative");
    }
    Ok(match (amounts, body.to) {
        ([Some(amount), None, None], None) => (Operation::Deposit, Write::Deposit { key, amount }),
        ([None, Some(amount), None], None) => {
            (Operation::Withdraw, Write::Withdraw { key, amount })
        }
        ([None, None, Some(amount)], Some(to)) => {
            let to = checked_key(to)?;
            (Operation::Transfer, Write::Transfer { key, to, amount })
        }
        _ => return invalid("it must have exactly one operation, and `to` goes with `transfer`"),
    })
}

fn number(answer: Answer) -> Result<i128, Refusal> {
    match answer {
        Answer::Number(number) => Ok(number),
        _ => Err(Refusal::mismatch()),
    }
}

async fn read(
    app: &App,
    call: &Call,
    operation: Operation,
    of_key: fn(String) -> Read,
    render: fn(Answer) -> Outcome,
) -> Outcome {
    let (space, query) = (call.space(app)?, call.query(query::DATA)?);
    let request = call.request(space, &query, Action::Read(of_key(call.key()?)))?;
    let reply = app.execute(space, operation, request).await;
    Ok(answer::reply(reply, render))
}

async fn write(app: &App, call: &Call, parse: fn(String, &[u8]) -> Parsed) -> Outcome {
    let (space, query) = (call.space(app)?, call.query(query::DATA)?);
    let (operation, write) = parse(call.key()?, &call.body)?;
    let request = call.request(space, &query, Action::Write(write))?;
    let reply = app.execute(space, operation, request).await;
    Ok(answer::reply(reply, |answer| {
        let Answer::Written(written) = answer else {
            return Err(Refusal::mismatch());
        };
        let mut body = api::Written::default();
        body.update = written.id.to_string();
        body.class = written.class.name().to_owned();
        body.repeated = written.repeated;
        let mut response = answer::json(&body);
        answer::describe_write(&mut response, &written);
        Ok(response)
    }))
}
