//! The Rust client for Ordo, and the types of its HTTP API.
//!
//! ```no_run
//! # async fn example() -> Result<(), ordo_client::Error> {
//! use ordo_client::{Acks, Client};
//!
//! let client = Client::new(["127.0.0.1:7001", "127.0.0.1:7002", "127.0.0.1:7003"])?;
//! client.put("causal", "greeting", "hello").acks(Acks::Majority).await?;
//!
//! // The session goes along, so another node shows the write too.
//! let value = client.at("127.0.0.1:7003")?.get("causal", "greeting").await?;
//! assert_eq!(value.unwrap().text(), Some("hello"));
//! # Ok(()) }
//! ```
//!
//! Start at [`Client`]. [`Session`] says which calls are ordered with each other, and [`Error`]
//! tells a write that did not happen from one that may have. Calls need a Tokio runtime.

pub mod api;
pub mod call;

mod client;
mod cluster;
mod data;
mod error;
mod failover;
mod request;
mod session;
mod transport;
mod watch;

pub use call::Acks;
pub use client::{Builder, Client};
pub use cluster::Backup;
pub use data::{Head, Revision, Value};
pub use error::Error;
pub use session::Session;
pub use watch::Watch;
