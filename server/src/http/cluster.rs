//! What a node shows of itself, and what an operator changes: members and faults.

use std::sync::Arc;

use axum::extract::State;
use ordo_client::api::{Code, Faults, Members, NewMember, Problem};
use serde::Serialize;

use super::answer::{self, Outcome, Refusal};
use super::call::Call;
use super::query::{self, Parameter, Query};
use super::{App, json};
use crate::config::{NAME_RULE, is_name};
use crate::replica::{MemberChange, Replica};

const DEFAULT_UPDATES: usize = 100;
const MEMBER_EXAMPLE: &str = r#"{"name": "d", "address": "10.0.0.4:8001"}"#;
const FAULTS_EXAMPLE: &str = r#"{"links": {"c": {"delay_ms": 500, "loss": 0.1, "cut": false}}}"#;

pub(super) async fn health() -> Outcome {
    Ok(answer::typed("text/plain", "ok\n"))
}

pub(super) async fn readiness(State(app): State<Arc<App>>) -> Outcome {
    if !app.node.is_ready() {
        let detail = "this node is recovering or stopping; wait, or ask another node";
        return Err(Refusal::new(Code::Unavailable, detail));
    }
    Ok(answer::typed("text/plain", "ready\n"))
}

pub(super) async fn status(State(app): State<Arc<App>>, call: Call) -> Outcome {
    call.query(query::BASIC)?;
    let status = app.node.inspect(|replica| replica.status()).await?;
    Ok(answer::json(&status))
}

pub(super) async fn digest(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let look = |replica: &Replica, space: &str, _| replica.digest(space);
    view(&app, &call, query::BASIC, look).await
}

pub(super) async fn table(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let look = |replica: &Replica, space: &str, _| replica.table(space);
    view(&app, &call, query::BASIC, look).await
}

pub(super) async fn held(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let look = |replica: &Replica, space: &str, query: Query| {
        replica.held(space, query.limit.unwrap_or(DEFAULT_UPDATES))
    };
    view(&app, &call, query::HELD, look).await
}

pub(super) async fn deliveries(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let look = |replica: &Replica, space: &str, query: Query| {
        replica.deliveries(space, query.start, query.limit.unwrap_or(DEFAULT_UPDATES))
    };
    view(&app, &call, query::DELIVERIES, look).await
}

async fn view<View: Serialize + Send + 'static>(
    app: &App,
    call: &Call,
    parameters: &[Parameter],
    look: fn(&Replica, &str, Query) -> Result<View, Problem>,
) -> Outcome {
    let (space, query) = (call.space(app)?.name.to_owned(), call.query(parameters)?);
    let seen = app
        .node
        .inspect(move |replica| look(replica, &space, query));
    Ok(answer::json(&seen.await??))
}

pub(super) async fn members(State(app): State<Arc<App>>, call: Call) -> Outcome {
    call.query(query::BASIC)?;
    let mut members = Members::default();
    members.members = app.node.inspect(|replica| replica.status().members).await?;
    Ok(answer::json(&members))
}

pub(super) async fn add_member(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let NewMember { name, address, .. } = json::parse(&call.body, MEMBER_EXAMPLE)?;
    if !is_name(&name) {
        let cause = format!("for `name`, {NAME_RULE}");
        return Err(json::invalid(&cause, MEMBER_EXAMPLE));
    }
    if !is_address(&address) {
        let cause = "`address` must be a host and a port";
        return Err(json::invalid(cause, MEMBER_EXAMPLE));
    }
    change_members(&app, &call, MemberChange::Add { name, address }).await
}

fn is_address(address: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:[]".contains(&byte);
    address.rsplit_once(':').is_some_and(|(host, port)| {
        (1..=253).contains(&host.len())
            && address.bytes().all(is_allowed)
            && port.parse::<std::num::NonZeroU16>().is_ok()
    })
}

pub(super) async fn remove_member(State(app): State<Arc<App>>, call: Call) -> Outcome {
    change_members(&app, &call, MemberChange::Remove(call.name().into_owned())).await
}

async fn change_members(app: &App, call: &Call, change: MemberChange) -> Outcome {
    let timeout_ms = call.query(query::BASIC)?.timeout_ms;
    app.node.change_members(change, timeout_ms).await.result?;
    Ok(answer::no_content())
}

pub(super) async fn faults(State(app): State<Arc<App>>, call: Call) -> Outcome {
    check_faults(&app, &call)?;
    Ok(answer::json(&app.node.faults()))
}

pub(super) async fn set_faults(State(app): State<Arc<App>>, call: Call) -> Outcome {
    check_faults(&app, &call)?;
    let faults = json::parse(&call.body, FAULTS_EXAMPLE)?;
    app.node.set_faults(faults)?;
    Ok(answer::no_content())
}

pub(super) async fn heal(State(app): State<Arc<App>>, call: Call) -> Outcome {
    check_faults(&app, &call)?;
    app.node.set_faults(Faults::default())?;
    Ok(answer::no_content())
}

fn check_faults(app: &App, call: &Call) -> Result<(), Refusal> {
    app.check_faults_allowed("inject faults")?;
    call.query(query::BASIC).map(drop)
}
