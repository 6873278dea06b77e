//! Strict JSON bodies, whatever their `Content-Type`.
//!
//! The bodies' types refuse unknown and repeated fields, and none is recursive, so parsing stops at
//! the first level of nesting that the route has no use for.

use ordo_client::api::Code;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::answer::{Refusal, shortened};

/// Reads a body. `example` shows the client what would have been right.
pub(super) fn parse<T>(body: &[u8], example: &str) -> Result<T, Refusal>
where
    T: DeserializeOwned + Serialize,
{
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let parsed: T = serde_json::from_slice(body).map_err(|error| {
        let cause = shortened(&error.to_string(), 200).replace("i64", "a 64-bit integer");
        invalid(&cause, example)
    })?;
    if body.contains(&b'[')
        && let (Ok(sent), Ok(meant)) = (serde_json::from_slice(body), serde_json::to_value(&parsed))
        && !same_shape(&sent, &meant)
    {
        return Err(invalid("arrays and objects are mixed up", example));
    }
    Ok(parsed)
}

pub(super) fn invalid(cause: &str, example: &str) -> Refusal {
    let detail = format!("bad body: {cause}; send JSON such as {example}");
    Refusal::new(Code::InvalidBody, detail)
}

/// Serde also fills a struct from an array, by position. That would make `[5]` a deposit.
fn same_shape(sent: &Value, meant: &Value) -> bool {
    match (sent, meant) {
        (Value::Object(sent), Value::Object(meant)) => sent
            .iter()
            .all(|(name, sent)| meant.get(name).is_none_or(|meant| same_shape(sent, meant))),
        (Value::Array(sent), Value::Array(meant)) => {
            let mut pairs = sent.iter().zip(meant);
            pairs.all(|(sent, meant)| same_shape(sent, meant))
        }
        (Value::Object(_) | Value::Array(_), _) => false,
        _ => true,
    }
}
