//! Checks Jepsen histories and delivery logs for consistency.
//!
//! A [`History`] is parsed from a file or built in memory, and [`check`] judges it against a
//! [`Model`]. The [`Verdict`] is a pass, a small counterexample in plain words, or "undecided".
//!
//! ```
//! use ordo_checker::{History, Model, Options, check};
//!
//! let history = History::parse(
//!     "{:process 0, :type :invoke, :f :write, :value 1}
//!      {:process 0, :type :ok,     :f :write, :value 1}
//!      {:process 1, :type :invoke, :f :read,  :value nil}
//!      {:process 1, :type :ok,     :f :read,  :value nil}",
//! )?;
//!
//! // The read missed a finished write, which causality allows and linearizability does not.
//! assert!(check(&history, Model::Causal, &Options::default())?.is_valid());
//! let verdict = check(&history, Model::Linearizable, &Options::default())?;
//! assert_eq!(verdict.violation().unwrap().summary, "null was seen after it had been replaced");
//! # Ok::<(), ordo_checker::Error>(())
//! ```
//!
//! [`convergence`] judges the replicas' final contents, and [`delivery`] their delivery logs.

mod causal;
pub mod convergence;
pub mod delivery;
mod graph;
mod history;
mod linearizable;
mod model;
mod operation;
mod options;
mod parse;
mod quantities;
pub mod report;
pub mod text;
pub mod traces;
mod verdict;

pub use history::{Event, History, Kind, Process};
pub use model::{Model, UnknownModel, check};
pub use options::Options;
pub use verdict::{Error, Evidence, Step, Undecided, Verdict, Violation};
