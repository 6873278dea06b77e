//! The JSON bodies of the HTTP API. The server and the client share them.

mod observe;
mod problem;
mod status;

pub use observe::*;
pub use problem::*;
pub use status::*;
