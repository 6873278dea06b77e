//! The calls about a node and its cluster. None of them is part of a session.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use reqwest::{Method, Response};

use crate::api::{self, limit};
use crate::call::{Call, Pending, Read};
use crate::error::root_cause;
use crate::request::Request;
use crate::{Client, Error};

/// One node's view. Use [`Client::at`] or [`Client::nodes`] to choose the node.
impl Client {
    /// The leader, members, peers and spaces.
    pub fn status(&self) -> Call<api::Status> {
        Call(Pending::json(Request::new(self, Method::GET, "status")))
    }

    /// Succeeds if the node has recovered and serves.
    pub fn ready(&self) -> Call<()> {
        let mut request = Request::new(self, Method::GET, "");
        request.path = "/readyz".into();
        done(request)
    }

    /// The node's metrics, as Prometheus text.
    pub fn metrics(&self) -> Call<String> {
        let mut request = Request::new(self, Method::GET, "");
        request.path = "/metrics".into();
        Call(Pending {
            request,
            decode: |_, answer| Ok(String::from_utf8_lossy(&answer?.body).into_owned()),
        })
    }

    /// A summary of what the node holds of a space. It is equal where the contents are equal.
    pub fn digest(&self, space: &str) -> Call<api::Digest> {
        Call(Pending::json(self.view("digest", space)))
    }

    /// A space's compatibility table.
    pub fn table(&self, space: &str) -> Call<api::Table> {
        Call(Pending::json(self.view("table", space)))
    }

    /// How many updates the node holds back, and up to `limit` of them.
    pub fn held(&self, space: &str, limit: usize) -> Call<api::Held> {
        let mut request = self.view("held", space);
        request.parameter("limit", limit);
        Call(Pending::json(request))
    }

    /// Up to `limit` of the node's deliveries: those from number `start`, or else the latest.
    pub fn deliveries(
        &self,
        space: &str,
        start: Option<u64>,
        limit: usize,
    ) -> Call<api::Deliveries> {
        let mut request = self.view("deliveries", space);
        request.parameter("limit", limit);
        if let Some(start) = start {
            request.parameter("start", start);
        }
        Call(Pending::json(request))
    }

    /// Starts to download all that the node holds. Unless it is [`local`](Read::local), that
    /// includes every totally ordered write so far, and so needs a majority.
    pub fn backup(&self) -> Read<Backup> {
        let mut request = Request::new(self, Method::GET, "backup");
        request.streams = true;
        Read(Pending {
            request,
            decode: |request, answer| {
                Ok(Backup {
                    response: answer?.response,
                    timeout: request.client.timeout,
                })
            },
        })
    }

    fn view(&self, route: &str, space: &str) -> Request {
        Request::new(self, Method::GET, route).name("space", space)
    }
}

/// Membership.
impl Client {
    /// The members, by name.
    pub fn members(&self) -> Call<BTreeMap<String, api::Member>> {
        Call(Pending {
            request: Request::new(self, Method::GET, "members"),
            decode: |_, answer| Ok(answer?.json::<api::Members>()?.members),
        })
    }

    /// Makes a seat, which the node `name` takes once it has started. Its peers dial `address`.
    pub fn add_member(&self, name: &str, address: &str) -> Call<()> {
        let member = api::NewMember::new(name, address);
        let mut request = Request::new(self, Method::POST, "members");
        request.waits = true;
        done(request.json(&member, limit::JSON_BYTES))
    }

    /// Retires a node.
    pub fn remove_member(&self, name: &str) -> Call<()> {
        let mut request = Request::new(self, Method::DELETE, "members");
        request.waits = true;
        done(request.name("node", name))
    }
}

/// Injected faults. These calls go to [`Client::endpoint`] and never to another node.
impl Client {
    /// The faults on what the node sends.
    pub fn faults(&self) -> Call<api::Faults> {
        Call(Pending::json(self.about_faults(Method::GET)))
    }

    /// Replaces the faults on what the node sends.
    pub fn set_faults(&self, faults: &api::Faults) -> Call<()> {
        let request = self.about_faults(Method::PUT);
        done(request.json(faults, limit::JSON_BYTES))
    }

    /// Ends the node's faults.
    pub fn heal(&self) -> Call<()> {
        done(self.about_faults(Method::DELETE))
    }

    fn about_faults(&self, method: Method) -> Request {
        Request::new(&self.pinned(self.current().clone()), method, "faults")
    }
}

fn done(request: Request) -> Call<()> {
    Call(Pending {
        request,
        decode: |_, answer| answer.map(drop),
    })
}

/// A backup on its way from a node: JSON Lines, each an [`api::BackupLine`].
#[derive(Debug)]
pub struct Backup {
    response: Response,
    timeout: Duration,
}

impl Backup {
    /// The next bytes, or `None` at the end. The call's timeout applies to each chunk.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Error> {
        next_chunk(&mut self.response, self.timeout).await
    }
}

/// The next part of a streamed body, unless the node is silent for `patience`.
pub(crate) async fn next_chunk(
    response: &mut Response,
    patience: Duration,
) -> Result<Option<Bytes>, Error> {
    let cause = match tokio::time::timeout(patience, response.chunk()).await {
        Ok(Ok(chunk)) => return Ok(chunk),
        Ok(Err(error)) => root_cause(&error),
        Err(_) => format!("silent for {patience:.1?}"),
    };
    let node = response.url().origin().ascii_serialization();
    Err(Error::Unreachable(format!("{node}: {cause}")))
}
