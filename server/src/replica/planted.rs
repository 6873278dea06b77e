//! Bugs that tests plant, to show that the checkers catch them. A release build cannot hold one.

use ordo_ordering::Kind;

/// A deliberate fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bug {
    /// `causal` delivers in FIFO order only.
    IgnoredDependencies,
    /// A read in `total` does not ask whether this node is up to date.
    StaleRead,
    /// Writes are answered before they reach the log.
    EarlyAnswer,
    /// Some updates from peers are applied twice.
    AppliedTwice,
}

/// The bug that a replica has been given, if any.
#[derive(Clone, Copy, Debug, Default)]
pub struct Planted(#[cfg(debug_assertions)] Option<Bug>);

#[cfg(debug_assertions)]
impl Planted {
    /// The bug of that name, or none.
    pub fn named(name: &str) -> Self {
        Self(match name {
            "ignored-dependencies" => Some(Bug::IgnoredDependencies),
            "stale-read" => Some(Bug::StaleRead),
            "early-answer" => Some(Bug::EarlyAnswer),
            "applied-twice" => Some(Bug::AppliedTwice),
            _ => None,
        })
    }

    pub(super) fn is(self, bug: Bug) -> bool {
        self.0 == Some(bug)
    }
}

#[cfg(not(debug_assertions))]
impl Planted {
    /// No bug, whatever the name.
    pub fn named(_: &str) -> Self {
        Self()
    }

    pub(super) fn is(self, _: Bug) -> bool {
        false
    }
}

impl Planted {
    pub(super) fn protocol(self, kind: &'static Kind) -> &'static Kind {
        let weaker = Kind::named("sequence")
            .filter(|_| self.is(Bug::IgnoredDependencies) && kind.name == "vector");
        weaker.unwrap_or(kind)
    }
}
