//! The replica: protocols and data types, with no I/O.

mod host;
mod request;
mod table;

pub use host::*;
pub use request::*;
pub use table::{DataType, Op, table};

/// Work for the shelf.
#[derive(Debug)]
pub struct Job;
