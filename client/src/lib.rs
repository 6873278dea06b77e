//! The Rust client for Ordo, and the types of its HTTP API.

pub mod api;
