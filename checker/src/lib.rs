//! Checks Jepsen histories and delivery logs for consistency.
