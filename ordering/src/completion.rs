//! When a request that was sent to several replicas is complete.
//!
//! The rule only counts answers. Who collects them, and for how long, is the caller's business.

/// How many of the replicas must succeed.
///
/// ```
/// use ordo_ordering::completion::{Completion, Outcome};
///
/// let two_of_three = Completion::Quorum(2);
/// assert_eq!(two_of_three.outcome(3, 1, 1), Outcome::Pending);
/// assert_eq!(two_of_three.outcome(3, 2, 0), Outcome::Complete);
/// assert_eq!(two_of_three.outcome(3, 0, 2), Outcome::Failed);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Completion {
    /// Every replica.
    Atomic,
    /// Any one replica.
    Alternative,
    /// At least this many. A quorum larger than the group fails at once.
    Quorum(usize),
}

/// What the answers so far say of a request. Further answers only ever change `Pending`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Enough replicas have succeeded.
    Complete,
    /// Too few replicas are left for it to complete.
    Failed,
    /// It depends on replicas that have not answered.
    Pending,
}

impl Completion {
    /// More than half of `replicas`.
    pub fn majority(replicas: usize) -> Self {
        Self::Quorum(replicas / 2 + 1)
    }

    /// The successes that complete a request sent to `replicas` replicas.
    pub fn needed(self, replicas: usize) -> usize {
        match self {
            Self::Atomic => replicas,
            Self::Alternative => 1,
            Self::Quorum(count) => count,
        }
    }

    /// Judges a request sent to `replicas` replicas by the answers that have come back.
    pub fn outcome(self, replicas: usize, successes: usize, failures: usize) -> Outcome {
        let needed = self.needed(replicas);
        if successes >= needed {
            Outcome::Complete
        } else if replicas.saturating_sub(failures) < needed {
            Outcome::Failed
        } else {
            Outcome::Pending
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_decided_exactly_when_the_missing_answers_cannot_matter() {
        for replicas in 1..=6 {
            let named = [(Completion::Atomic, replicas), (Completion::Alternative, 1)];
            let quorums = (1..=replicas + 1).map(|count| (Completion::Quorum(count), count));
            for (rule, needed) in quorums.chain(named) {
                for successes in 0..=replicas {
                    for failures in 0..=replicas - successes {
                        let mut endings = successes..=replicas - failures;
                        let expected = if endings.clone().all(|total| total >= needed) {
                            Outcome::Complete
                        } else if endings.all(|total| total < needed) {
                            Outcome::Failed
                        } else {
                            Outcome::Pending
                        };
                        assert_eq!(rule.outcome(replicas, successes, failures), expected);
                    }
                }
            }
        }
    }

    #[test]
    fn a_majority_is_more_than_half() {
        let needed = [1, 2, 3, 4, 5].map(|n| Completion::majority(n).needed(n));
        assert_eq!(needed, [1, 2, 2, 3, 3]);
    }
}
