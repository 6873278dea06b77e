//! The calls about registers, counters, sets and accounts.

use std::time::Duration;

use bytes::Bytes;
use reqwest::{Method, StatusCode};
use serde::Serialize;

use crate::api::{self, AccountWrite, Code, CounterWrite, SetWrite, Written, header, limit};
use crate::call::{Delete, List, Pending, Put, Read, Write};
use crate::request::{Answer, Request};
use crate::{Client, Error};

/// One version of a register.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Value {
    /// The value.
    pub bytes: Bytes,
    /// The name of this version, without quotes.
    pub etag: String,
    /// The `Content-Type` that it is served with.
    pub content_type: Option<String>,
    /// The lifetime that it was put with.
    pub ttl: Option<Duration>,
}

impl Value {
    /// The value, if it is UTF-8.
    pub fn text(&self) -> Option<&str> {
        std::str::from_utf8(&self.bytes).ok()
    }
}

/// One version of a register, without its value.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Head {
    /// The length of the value.
    pub length: u64,
    /// The name of this version, without quotes.
    pub etag: String,
    /// The `Content-Type` that it is served with.
    pub content_type: Option<String>,
    /// The lifetime that it was put with.
    pub ttl: Option<Duration>,
}

/// What has become of a version of a register.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Revision {
    /// The register still has it.
    Unchanged,
    /// The register has this one instead.
    Changed(Value),
    /// There is no such register.
    Absent,
}

/// Registers.
impl Client {
    /// Reads a register. It gives `None` if there is none.
    pub fn get(&self, space: &str, key: &str) -> Read<Option<Value>> {
        Read(Pending {
            request: self.object(Method::GET, "kv", space, key),
            decode: |_, answer| found(answer)?.map(value).transpose(),
        })
    }

    /// Reads all of a register but its value. It gives `None` if there is none.
    pub fn head(&self, space: &str, key: &str) -> Read<Option<Head>> {
        Read(Pending {
            request: self.object(Method::HEAD, "kv", space, key),
            decode: |_, answer| found(answer)?.map(head).transpose(),
        })
    }

    /// Reads a register, unless it still has this `ETag`.
    pub fn get_if_changed(&self, space: &str, key: &str, etag: &str) -> Read<Revision> {
        let mut request = self.object(Method::GET, "kv", space, key);
        request.etag_header("if-none-match", etag);
        Read(Pending {
            request,
            decode: |_, answer| match found(answer)? {
                None => Ok(Revision::Absent),
                Some(answer) if answer.response.status() == StatusCode::NOT_MODIFIED => {
                    Ok(Revision::Unchanged)
                }
                Some(answer) => value(answer).map(Revision::Changed),
            },
        })
    }

    /// Writes a register.
    pub fn put(&self, space: &str, key: &str, value: impl AsRef<[u8]>) -> Put {
        let request = self.object(Method::PUT, "kv", space, key);
        let value = Bytes::copy_from_slice(value.as_ref());
        Put(register_write(request.body(value, limit::VALUE_BYTES)))
    }

    /// Deletes a register, whether or not it is there.
    pub fn delete(&self, space: &str, key: &str) -> Delete {
        let request = self.object(Method::DELETE, "kv", space, key);
        Delete(register_write(request))
    }

    /// Reads a page of registers, in byte order.
    pub fn list(&self, space: &str) -> List {
        let request = Request::new(self, Method::GET, "kv").data(space);
        List(Pending::json(request))
    }

    /// Compares registers, then reads and writes registers, all at one instant.
    ///
    /// ```no_run
    /// # async fn example(client: ordo_client::Client) -> Result<(), ordo_client::Error> {
    /// use ordo_client::api::{Compare, Step, Txn};
    ///
    /// let mut txn = Txn::default();
    /// txn.compare.push(Compare::value("job", "waiting"));
    /// txn.then.extend([Step::put("job", "running"), Step::put("worker", "me")]);
    /// let claimed = client.txn("total", &txn).await?.succeeded;
    /// # Ok(()) }
    /// ```
    pub fn txn(&self, space: &str, txn: &api::Txn) -> Write<api::TxnResult> {
        let request = Request::new(self, Method::POST, "txn").data(space);
        let mut request = request.json(txn, limit::TXN_BYTES);
        request.name_once();
        Write(Pending::json(request))
    }
}

/// Counters, sets and accounts. One that was never written is zero or empty.
impl Client {
    /// Reads a counter.
    pub fn counter(&self, space: &str, key: &str) -> Read<i128> {
        Read(Pending {
            request: self.object(Method::GET, "counters", space, key),
            decode: |_, answer| Ok(answer?.json::<api::Counter>()?.value),
        })
    }

    /// Adds to a counter. The amount may be negative.
    pub fn add(&self, space: &str, key: &str, amount: i64) -> Write<Written> {
        self.post("counters", space, key, &CounterWrite::add(amount))
    }

    /// Reads a set's members, in byte order.
    pub fn set(&self, space: &str, key: &str) -> Read<Vec<String>> {
        Read(Pending {
            request: self.object(Method::GET, "sets", space, key),
            decode: |_, answer| Ok(answer?.json::<api::Set>()?.members),
        })
    }

    /// Inserts members into a set.
    pub fn insert(
        &self,
        space: &str,
        key: &str,
        members: impl IntoIterator<Item = impl Into<String>>,
    ) -> Write<Written> {
        let members = members.into_iter().map(Into::into).collect();
        self.post("sets", space, key, &SetWrite::insert(members))
    }

    /// Removes members from a set. A concurrent insert wins.
    pub fn remove(
        &self,
        space: &str,
        key: &str,
        members: impl IntoIterator<Item = impl Into<String>>,
    ) -> Write<Written> {
        let members = members.into_iter().map(Into::into).collect();
        self.post("sets", space, key, &SetWrite::remove(members))
    }

    /// Reads an account's balance.
    pub fn balance(&self, space: &str, key: &str) -> Read<i128> {
        Read(Pending {
            request: self.object(Method::GET, "accounts", space, key),
            decode: |_, answer| Ok(answer?.json::<api::Account>()?.balance),
        })
    }

    /// Pays money into an account.
    pub fn deposit(&self, space: &str, key: &str, amount: i64) -> Write<Written> {
        self.post("accounts", space, key, &AccountWrite::deposit(amount))
    }

    /// Takes money out of an account, or fails with [`Code::InsufficientFunds`].
    pub fn withdraw(&self, space: &str, key: &str, amount: i64) -> Write<Written> {
        self.post("accounts", space, key, &AccountWrite::withdraw(amount))
    }

    /// Moves money between two accounts, or fails with [`Code::InsufficientFunds`].
    pub fn transfer(&self, space: &str, from: &str, to: &str, amount: i64) -> Write<Written> {
        self.post("accounts", space, from, &AccountWrite::transfer(amount, to))
    }

    fn object(&self, method: Method, route: &str, space: &str, key: &str) -> Request {
        Request::new(self, method, route).data(space).key(key)
    }

    fn post(&self, route: &str, space: &str, key: &str, body: &impl Serialize) -> Write<Written> {
        let request = self.object(Method::POST, route, space, key);
        let mut request = request.json(body, limit::JSON_BYTES);
        request.name_once();
        Write(Pending::json(request))
    }
}

fn register_write(mut request: Request) -> Pending<Written> {
    // Even a plain put is not safe to retry: its second copy could undo another client's write.
    if request.client.retries {
        request.name_once();
    }
    Pending {
        request,
        decode: |_, answer| {
            let answer = answer?;
            Ok(Written {
                update: answer.required_header(header::UPDATE)?,
                class: answer.header(header::CLASS).unwrap_or_default(),
                repeated: answer.header(header::REPEATED).as_deref() == Some("true"),
            })
        },
    }
}

fn found(answer: Result<Answer, Error>) -> Result<Option<Answer>, Error> {
    match answer {
        Err(error) if error.code() == Some(Code::NotFound) => Ok(None),
        answer => answer.map(Some),
    }
}

fn head(answer: Answer) -> Result<Head, Error> {
    let length = answer.required_header("content-length")?.parse();
    let length = length.map_err(|_| Error::BadAnswer("its length is no number".to_owned()))?;
    let value = value(answer)?;
    Ok(Head {
        length,
        etag: value.etag,
        content_type: value.content_type,
        ttl: value.ttl,
    })
}

fn value(answer: Answer) -> Result<Value, Error> {
    let ttl_ms = answer.header(header::TTL_MS).and_then(|ms| ms.parse().ok());
    Ok(Value {
        etag: answer.required_header("etag")?.trim_matches('"').to_owned(),
        content_type: answer.header("content-type"),
        ttl: ttl_ms.map(Duration::from_millis),
        bytes: answer.body,
    })
}
