//! Gathers puts into transactions, so that a bulk load pays for one round trip and one sync a batch.

use std::pin::Pin;
use std::time::Duration;

use ordo_client::api::{Step, Txn, decode_value, limit};
use ordo_client::{Acks, Client, Error};

use super::placement::{Placement, holders};

/// Room for the transaction's own brackets and commas.
const BATCH_BYTES: usize = limit::TXN_BYTES - 1024;
const TEN_YEARS_MS: u64 = 315_576_000_000;

pub type Sending = Pin<Box<dyn Future<Output = Result<(), Error>> + Send>>;

/// Puts that can be written together.
#[derive(Default)]
pub struct Batch {
    txn: Txn,
    bytes: usize,
}

impl Batch {
    pub fn len(&self) -> usize {
        self.txn.then.len()
    }

    /// Adds a put. If it cannot go with the earlier ones, they are returned to be written first.
    pub fn push(&mut self, put: Step, placement: &Placement) -> Option<Self> {
        let bytes = json_bytes(&put);
        let fits = self.txn.then.first().is_none_or(|first| {
            self.len() < limit::TXN_STEPS
                && self.bytes + bytes <= BATCH_BYTES
                && holders(placement, &first.key) == holders(placement, &put.key)
        });
        let full = (!fits).then(|| std::mem::take(self));
        self.txn.then.push(put);
        self.bytes += bytes;
        full
    }

    /// Writes all of the puts or none.
    pub fn send(&self, client: &Client, space: &str, acks: Acks) -> Sending {
        match self.txn.then.as_slice() {
            [] => Box::pin(async { Ok(()) }),
            // Escaped as JSON, one value can be too large for a transaction.
            [step] => {
                let value = decode_value(step.value.as_deref(), step.value_base64.as_deref());
                let value = match value {
                    Ok(value) => value.unwrap_or_default(),
                    Err(problem) => return Box::pin(async { Err(Error::Invalid(problem.detail)) }),
                };
                let mut put = client.put(space, &step.key, value).acks(acks);
                if let Some(content_type) = &step.content_type {
                    put = put.content_type(content_type);
                }
                if let Some(ttl_ms) = step.ttl_ms {
                    put = put.ttl(Duration::from_millis(ttl_ms));
                }
                sending(put)
            }
            _ => sending(client.txn(space, &self.txn).acks(acks)),
        }
    }
}

/// A write of any kind, whose answer is of no interest.
pub fn sending<T>(
    write: impl IntoFuture<Output = Result<T, Error>, IntoFuture: Send + 'static>,
) -> Sending {
    let write = write.into_future();
    Box::pin(async { write.await.map(drop) })
}

pub fn json_bytes(value: &impl serde::Serialize) -> usize {
    serde_json::to_vec(value).map_or(0, |bytes| bytes.len())
}

/// A register on its way in from a file.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `key` and `value`")]
pub struct Register {
    pub key: String,
    pub value: Option<String>,
    pub value_base64: Option<String>,
    pub content_type: Option<String>,
    pub ttl_ms: Option<u64>,
    /// Listings have one. A put makes a new one.
    #[serde(rename = "etag")]
    pub _etag: Option<String>,
}

impl Register {
    /// The put that writes it, or why a node would refuse that.
    pub fn into_put(self) -> Result<Step, String> {
        let value = decode_value(self.value.as_deref(), self.value_base64.as_deref())
            .map_err(|problem| problem.detail)?
            .ok_or("there is no `value` or `value_base64`")?;
        let is_header = |text: &str| {
            let printable = text.bytes().all(|byte| matches!(byte, b' '..=b'~' | b'\t'));
            printable && (1..=limit::CONTENT_TYPE_BYTES).contains(&text.len())
        };
        if !(1..=limit::KEY_BYTES).contains(&self.key.len()) {
            let (most, length) = (limit::KEY_BYTES, self.key.len());
            return Err(format!("a key has 1 to {most} bytes, not {length}"));
        }
        if value.len() > limit::VALUE_BYTES {
            let (most, length) = (limit::VALUE_BYTES, value.len());
            return Err(format!("a value has at most {most} bytes, not {length}"));
        }
        if !self.content_type.as_deref().is_none_or(is_header) {
            let most = limit::CONTENT_TYPE_BYTES;
            return Err(format!(
                "`content_type` must be 1 to {most} printable ASCII characters"
            ));
        }
        if self
            .ttl_ms
            .is_some_and(|ttl_ms| !(1..=TEN_YEARS_MS).contains(&ttl_ms))
        {
            return Err(
                "`ttl_ms` must be from 1 to ten years; leave it out for a key that stays".into(),
            );
        }
        let mut put = Step::put(self.key, value);
        (put.content_type, put.ttl_ms) = (self.content_type, self.ttl_ms);
        Ok(put)
    }
}
