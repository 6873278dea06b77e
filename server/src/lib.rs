//! One Ordo replica: data types, log, storage, peer links and HTTP.
//!
//! The crate exists for the `ordo` binary and its simulator. Its Rust items are not a stable
//! interface; the HTTP API and the command line are.

#[doc(hidden)]
pub mod config;
mod http;
#[doc(hidden)]
pub mod node;
mod peer;
#[doc(hidden)]
pub mod replica;
mod storage;
#[doc(hidden)]
pub mod web;
