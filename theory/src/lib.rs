//! Analysis of distributed executions and planning of multicast trees.

pub mod execution;
mod words;
