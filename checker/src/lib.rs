//! Checks Jepsen histories and delivery logs for consistency.

pub mod text;
pub mod traces;
