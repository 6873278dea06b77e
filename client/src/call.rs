//! Calls that have not been made yet. Set options on one, then await it.
//!
//! ```no_run
//! # async fn example(client: ordo_client::Client) -> Result<(), ordo_client::Error> {
//! use std::time::Duration;
//!
//! client.put("total", "lock", "me").if_absent().ttl(Duration::from_secs(30)).await?;
//! let page = client.list("total").prefix("jobs/").limit(10).local().await?;
//! # Ok(()) }
//! ```
//!
//! A write that is dropped while it runs may still happen.

use std::fmt;
use std::future::{Future, IntoFuture};
use std::pin::Pin;
use std::str::FromStr;
use std::time::Duration;

use crate::Error;
use crate::api::{Listing, Written, header};
use crate::request::{Answer, Request, milliseconds};

/// How many replicas must have a write on disk before the answer.
///
/// ```
/// use ordo_client::Acks;
///
/// assert_eq!("majority".parse::<Acks>()?, Acks::Majority);
/// assert_eq!("2".parse::<Acks>()?, Acks::Count(2));
/// # Ok::<(), ordo_client::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Acks {
    /// At least this many.
    Count(usize),
    /// More than half.
    Majority,
    /// Every one.
    All,
}

impl fmt::Display for Acks {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(count) => count.fmt(formatter),
            Self::Majority => formatter.pad("majority"),
            Self::All => formatter.pad("all"),
        }
    }
}

impl FromStr for Acks {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match (text, text.parse()) {
            ("majority", _) => Ok(Self::Majority),
            ("all", _) => Ok(Self::All),
            (_, Ok(count @ 1..)) => Ok(Self::Count(count)),
            _ => Err(Error::Invalid(format!(
                "acks must be a number from 1, `majority` or `all`, not {text:?}"
            ))),
        }
    }
}

/// A request, and the way to read what comes of it.
#[derive(Debug)]
pub(crate) struct Pending<T> {
    pub request: Request,
    pub decode: fn(&Request, Result<Answer, Error>) -> Result<T, Error>,
}

impl<T: serde::de::DeserializeOwned> Pending<T> {
    pub fn json(request: Request) -> Self {
        Self {
            request,
            decode: |_, answer| answer?.json(),
        }
    }
}

impl<T> Pending<T> {
    async fn run(self) -> Result<T, Error> {
        let answer = self.request.send().await;
        let accepted = answer.is_ok() && self.request.writes();
        match (self.decode)(&self.request, answer) {
            Err(error) if accepted => Err(self.request.unknown(error.to_string())),
            result => result,
        }
    }
}

/// Defines a kind of call, with the option that all of them have.
macro_rules! call {
    ($(#[$doc:meta])* $name:ident $(<$parameter:ident>)? -> $output:ty) => {
        $(#[$doc])*
        #[derive(Debug)]
        #[must_use = "a call does nothing until it is awaited"]
        pub struct $name$(<$parameter>)?(pub(crate) Pending<$output>);

        impl$(<$parameter>)? $name$(<$parameter>)? {
            /// How long the call may take, retries included, in place of the client's timeout.
            pub fn timeout(mut self, timeout: Duration) -> Self {
                self.0.request.client = self.0.request.client.with_timeout(timeout);
                self
            }
        }

        impl$(<$parameter: Send + 'static>)? IntoFuture for $name$(<$parameter>)? {
            type Output = Result<$output, Error>;
            type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

            fn into_future(self) -> Self::IntoFuture {
                Box::pin(self.0.run())
            }
        }
    };
}

macro_rules! read_options {
    () => {
        /// In a total space, reads the node's replica without coordination. It may be stale.
        pub fn local(mut self) -> Self {
            self.0.request.parameter("read", "local");
            self
        }
    };
}

macro_rules! write_options {
    () => {
        /// How many replicas must have the write on disk before the answer. The default is one, or
        /// a majority for a totally ordered write.
        pub fn acks(mut self, acks: Acks) -> Self {
            self.0.request.parameter("acks", acks);
            self
        }

        /// Names the write, in place of the random name that the client gives it. Writes with one
        /// name within five minutes take effect once.
        pub fn idempotency_key(mut self, key: impl AsRef<str>) -> Self {
            self.0.request.header(header::IDEMPOTENCY_KEY, key.as_ref());
            self
        }
    };
}

macro_rules! register_options {
    () => {
        /// Writes only if the register has this `ETag`, and otherwise fails with
        /// [`ConditionFailed`](crate::api::Code::ConditionFailed). Puts must be totally ordered.
        pub fn if_match(mut self, etag: impl AsRef<str>) -> Self {
            self.0.request.etag_header("if-match", etag.as_ref());
            self.0.request.name_once();
            self
        }
    };
}

call! {
    /// A call about a node or the cluster.
    Call<T> -> T
}

call! {
    /// A read of one object, or of a backup.
    Read<T> -> T
}

impl<T> Read<T> {
    read_options!();
}

call! {
    /// A write to a counter, a set or an account, or a transaction.
    Write<T> -> T
}

impl<T> Write<T> {
    write_options!();
}

call! {
    /// A put. The `update` of its answer is the register's new `ETag`.
    Put -> Written
}

impl Put {
    write_options!();
    register_options!();

    /// Writes only if there is no such register, and otherwise fails with
    /// [`ConditionFailed`](crate::api::Code::ConditionFailed). Puts must be totally ordered.
    pub fn if_absent(mut self) -> Self {
        self.0.request.header("if-none-match", "*");
        self.0.request.name_once();
        self
    }

    /// Deletes this version after this long: possibly later, never sooner.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.0.request.parameter("ttl", milliseconds(ttl));
        self
    }

    /// The `Content-Type` to serve the value with.
    pub fn content_type(mut self, content_type: impl AsRef<str>) -> Self {
        self.0.request.header("content-type", content_type.as_ref());
        self
    }
}

call! {
    /// A delete.
    Delete -> Written
}

impl Delete {
    write_options!();
    register_options!();
}

call! {
    /// A read of one page of registers.
    List -> Listing
}

impl List {
    read_options!();

    /// Only keys that start with this.
    pub fn prefix(mut self, prefix: impl AsRef<str>) -> Self {
        self.0.request.parameter("prefix", prefix.as_ref());
        self
    }

    /// Only keys after this one. While a page says `more`, pass its last key to get the next.
    pub fn after(mut self, key: impl AsRef<str>) -> Self {
        self.0.request.parameter("after", key.as_ref());
        self
    }

    /// At most this many keys, up to 10,000. The default is 1,000.
    pub fn limit(mut self, limit: usize) -> Self {
        self.0.request.parameter("limit", limit);
        self
    }

    /// Gives the values too, as `entries`.
    pub fn values(mut self) -> Self {
        self.0.request.parameter("values", true);
        self
    }
}

call! {
    /// The start of a watch.
    StartWatch -> crate::Watch
}

impl StartWatch {
    /// Only keys that start with this.
    pub fn prefix(mut self, prefix: impl AsRef<str>) -> Self {
        self.0.request.parameter("prefix", prefix.as_ref());
        self
    }

    /// Starts just after the `position` of a listing or of an earlier watch, and not at the present.
    pub fn after(mut self, position: impl AsRef<str>) -> Self {
        self.0
            .request
            .header(header::LAST_EVENT_ID, position.as_ref());
        self
    }
}
