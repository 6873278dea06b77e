//! An account: weakly ordered deposits, and totally ordered everything else.
//!
//! Every replica must reach the same verdict on a withdrawal, so the verdict cannot depend on which
//! deposits a replica happens to have. It goes by `credited`: the largest sum of deposits that this
//! or an earlier withdrawal has vouched for. Those deposits precede that withdrawal everywhere.

use serde::{Deserialize, Serialize};

use super::tally::Tally;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Account {
    pub deposits: Tally,
    credited: i128,
    /// The sum of the totally ordered movements.
    moved: i128,
    /// How many there have been, refused withdrawals included. It tells which replica is further.
    movements: u64,
}

impl Account {
    /// What this replica shows. It is at least the agreed balance, so it is never negative.
    pub fn balance(&self) -> i128 {
        self.deposits
            .total()
            .max(self.credited)
            .saturating_add(self.moved)
    }

    /// The balance that all replicas agree on at this point of the total order.
    pub fn agreed(&self) -> i128 {
        self.credited.saturating_add(self.moved)
    }

    pub fn vouch(&mut self, deposited: i128) {
        self.credited = self.credited.max(deposited);
        self.movements += 1;
    }

    pub fn shift(&mut self, amount: i128) {
        self.moved = self.moved.saturating_add(amount);
        self.movements += 1;
    }

    pub fn merge(&mut self, other: Account) {
        self.deposits.merge(other.deposits);
        if other.movements > self.movements {
            (self.credited, self.moved, self.movements) =
                (other.credited, other.moved, other.movements);
        }
    }
}
