//! Tests of the public interface. Each model is compared with a brute-force reading of its definition
//! on small random histories. Set `ORDO_CASES` to try more seeds than the default.

mod causal;
mod convergence;
mod delivery;
mod limits;
mod linearizable;
mod parsing;
mod quantities;
mod report;
mod support;
