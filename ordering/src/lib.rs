//! FIFO, causal and total order broadcast as state machines with no I/O.

pub mod completion;
