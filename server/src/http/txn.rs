//! Transactions: from their JSON to the replica's form, and back.

use std::sync::Arc;

use axum::extract::State;
use bytes::Bytes;
use ordo_client::api::{self, StepOp, limit};

use super::answer::{self, Outcome, Refusal};
use super::call::{Call, checked_key};
use super::limits::too_large;
use super::metrics::Operation;
use super::registers::unquoted;
use super::{App, json, query};
use crate::replica::{Action, Answer, Change, Compare, Contents, Step, Test, Txn, Write};

const EXAMPLE: &str = r#"{"compare": [{"key": "a", "value": "1"}], "then": [{"op": "put", "key": "a", "value": "2"}], "else": [{"op": "get", "key": "a"}]}"#;

pub(super) async fn transact(State(app): State<Arc<App>>, call: Call) -> Outcome {
    let (space, query) = (call.space(&app)?, call.query(query::DATA)?);
    let txn = parse(&call.body)?;
    let (then_reads, else_reads) = (keys_read(&txn.then), keys_read(&txn.otherwise));
    let request = call.request(space, &query, Action::Write(Write::Txn(txn)))?;
    let reply = app.execute(space, Operation::Txn, request).await;
    Ok(answer::reply(reply, |answer| {
        let Answer::Written(mut written) = answer else {
            return Err(Refusal::mismatch());
        };
        let keys = if written.succeeded {
            then_reads
        } else {
            else_reads
        };
        let reads = keys.into_iter().zip(written.reads.drain(..));
        let reads = reads.map(|(key, value)| value.map(|value| answer::entry(key, value)));
        let mut result = api::TxnResult::default();
        result.reads = reads.collect();
        result.succeeded = written.succeeded;
        result.update = written.id.to_string();
        result.class = written.class.name().to_owned();
        result.repeated = written.repeated;
        let mut response = answer::json(&result);
        answer::describe_write(&mut response, &written);
        Ok(response)
    }))
}

fn keys_read(steps: &[Step]) -> Vec<String> {
    let key_read = |step: &Step| match step {
        Step::Get(key) => Some(key.clone()),
        Step::Change(_) => None,
    };
    steps.iter().filter_map(key_read).collect()
}

fn parse(body: &[u8]) -> Result<Txn, Refusal> {
    let txn: api::Txn = json::parse(body, EXAMPLE)?;
    if txn == api::Txn::default() {
        return Err(invalid("the transaction is empty"));
    }
    Ok(Txn {
        compare: each("compare", txn.compare, compare)?,
        then: each("then", txn.then, step)?,
        otherwise: each("else", txn.otherwise, step)?,
    })
}

/// Converts one of the three lists, and names the place of an item that is wrong.
fn each<From, To>(
    list: &str,
    items: Vec<From>,
    convert: fn(From) -> Result<To, Refusal>,
) -> Result<Vec<To>, Refusal> {
    if items.len() > limit::TXN_STEPS {
        let most = limit::TXN_STEPS;
        return Err(invalid(&format!("`{list}` has over {most} items")));
    }
    let convert = |(index, item)| {
        convert(item).map_err(|Refusal(problem)| {
            Refusal::new(problem.code, format!("{list}[{index}]: {problem}"))
        })
    };
    items.into_iter().enumerate().map(convert).collect()
}

fn compare(compare: api::Compare) -> Result<Compare, Refusal> {
    let value = value(&compare.value, &compare.value_base64)?;
    let test = match (compare.exists, compare.etag, value) {
        (Some(exists), None, None) => Test::Exists(exists),
        (None, Some(etag), None) => Test::EtagIn(vec![unquoted(&etag)]),
        (None, None, Some(value)) => Test::Value(value),
        _ => return Err(invalid("give one of `exists`, `etag` and `value`")),
    };
    let key = checked_key(compare.key)?;
    Ok(Compare { key, test })
}

fn step(step: api::Step) -> Result<Step, Refusal> {
    let key = checked_key(step.key)?;
    let value = value(&step.value, &step.value_base64)?;
    let contents = match (step.op, value, step.content_type, step.ttl_ms) {
        (StepOp::Get, None, None, None) => return Ok(Step::Get(key)),
        (StepOp::Delete, None, None, None) => None,
        (StepOp::Put, Some(value), content_type, ttl_ms) => {
            if !content_type.as_deref().is_none_or(fits_a_header) {
                return Err(invalid("`content_type` takes 1 to 256 ASCII characters"));
            }
            if ttl_ms.is_some_and(|ttl_ms| !query::TTL_MS.contains(&ttl_ms)) {
                return Err(invalid("`ttl_ms` must be from 1 to ten years"));
            }
            Some(Contents {
                value,
                content_type,
                ttl_ms,
            })
        }
        _ => return Err(invalid("a put needs a value; other steps take only a key")),
    };
    Ok(Step::Change(Change { key, contents }))
}

fn fits_a_header(text: &str) -> bool {
    (1..=limit::CONTENT_TYPE_BYTES).contains(&text.len())
        && text.bytes().all(|byte| matches!(byte, b'\t' | b' '..=b'~'))
}

fn value(text: &Option<String>, base64: &Option<String>) -> Result<Option<Bytes>, Refusal> {
    match api::decode_value(text.as_deref(), base64.as_deref())? {
        Some(value) if value.len() > limit::VALUE_BYTES => {
            Err(too_large("the value", limit::VALUE_BYTES))
        }
        value => Ok(value),
    }
}

fn invalid(cause: &str) -> Refusal {
    json::invalid(cause, EXAMPLE)
}
