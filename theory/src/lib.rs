//! Analysis of distributed executions and planning of multicast trees.
//!
//! | Module | Subject | Command |
//! | --- | --- | --- |
//! | [`execution`] | FIFO, causal, total and synchronous order; clocks; precedence | `ordo trace` |
//! | [`routes`] | Multicast trees over a network of costs and delays | `ordo routes` |
//! | [`stamps`] | Zielonka's bounded time-stamps | `ordo sim gossip` |
//! | [`sim`] | Seeded runs of rendezvous, gossip, completion and broadcast | `ordo sim` |

mod bits;
pub mod execution;
pub mod routes;
pub mod sim;
pub mod stamps;
mod svg;
mod words;
