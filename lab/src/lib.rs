//! Local Ordo clusters, workloads, faults, the simulator, demos and benchmarks.

pub mod bench;
pub mod cluster;
pub mod compare;
pub mod demo;
pub mod sim;
pub mod suite;
