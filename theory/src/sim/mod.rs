//! Small seeded simulations of the algorithms that are not part of the store.
//!
//! A seed fixes a run, and every run can give its [`Execution`](crate::execution::Execution). Links
//! delay and reorder messages but lose none, and no process crashes.

pub mod broadcast;
pub mod completion;
pub mod gossip;
pub mod rendezvous;
mod wire;

/// A setting that a simulation cannot run with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{what} must be from {least} to {most}, not {value}")]
pub struct OutOfRange {
    what: &'static str,
    value: usize,
    least: usize,
    most: usize,
}

fn check(what: &'static str, value: usize, least: usize, most: usize) -> Result<(), OutOfRange> {
    if (least..=most).contains(&value) {
        Ok(())
    } else {
        Err(OutOfRange {
            what,
            value,
            least,
            most,
        })
    }
}

fn finish(builder: crate::execution::Builder) -> crate::execution::Execution {
    builder
        .build()
        .expect("a simulation records what did happen, under names that are unique")
}
