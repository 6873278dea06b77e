//! The JSON bodies of the HTTP API. The server and the client share them.

pub mod header;
pub mod limit;

mod backup;
mod data;
mod faults;
mod members;
mod observe;
mod problem;
mod status;
mod txn;
mod value;
mod watch;

pub use backup::*;
pub use data::*;
pub use faults::*;
pub use members::*;
pub use observe::*;
pub use problem::*;
pub use status::*;
pub use txn::*;
pub use value::*;
pub use watch::*;
