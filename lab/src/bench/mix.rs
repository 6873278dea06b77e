//! The operations of a benchmark, and the share that each has.

use std::fmt;
use std::str::FromStr;

/// One kind of request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Operation {
    /// Writes a register.
    Put,
    /// Reads a register with the space's guarantee.
    Get,
    /// Reads a register without coordination.
    LocalGet,
    /// Adds to a counter.
    Add,
    /// Deposits in an account.
    Deposit,
    /// Withdraws from an account.
    Withdraw,
}

impl Operation {
    pub(super) const ALL: [Self; 6] = [
        Self::Put,
        Self::Get,
        Self::LocalGet,
        Self::Add,
        Self::Deposit,
        Self::Withdraw,
    ];

    /// Its name in a mix and in a report.
    pub fn name(self) -> &'static str {
        match self {
            Self::Put => "put",
            Self::Get => "get",
            Self::LocalGet => "local-get",
            Self::Add => "add",
            Self::Deposit => "deposit",
            Self::Withdraw => "withdraw",
        }
    }

    pub(super) fn writes(self) -> bool {
        !matches!(self, Self::Get | Self::LocalGet)
    }

    /// The write that creates the objects which this operation works on.
    pub(super) fn filler(self) -> Self {
        match self {
            Self::Put | Self::Get | Self::LocalGet => Self::Put,
            Self::Add => Self::Add,
            Self::Deposit | Self::Withdraw => Self::Deposit,
        }
    }
}

/// Operations with weights, written as `put` or `deposit=9,withdraw=1`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mix(Vec<(Operation, u32)>);

impl Mix {
    /// Whether one of its operations fails on a key that was never written.
    pub fn needs_fill(&self) -> bool {
        self.operations().any(|it| it.filler() != it)
    }

    pub(super) fn operations(&self) -> impl Iterator<Item = Operation> {
        self.0.iter().map(|&(operation, _)| operation)
    }

    pub(super) fn pick(&self, random: &mut fastrand::Rng) -> Operation {
        let total: u64 = self.0.iter().map(|&(_, weight)| u64::from(weight)).sum();
        let mut rest = random.u64(..total);
        for &(operation, weight) in &self.0 {
            match rest.checked_sub(weight.into()) {
                Some(less) => rest = less,
                None => return operation,
            }
        }
        unreachable!("the number is below the sum of the weights")
    }
}

impl From<Operation> for Mix {
    fn from(operation: Operation) -> Self {
        Self(vec![(operation, 1)])
    }
}

impl FromStr for Mix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut shares: Vec<(Operation, u32)> = Vec::new();
        for share in text.split(',') {
            let (name, weight) = share.split_once('=').unwrap_or((share, "1"));
            let (name, weight) = (name.trim(), weight.trim());
            let Some(operation) = Operation::ALL.into_iter().find(|it| it.name() == name) else {
                let known = Operation::ALL.map(Operation::name).join(", ");
                return Err(format!("there is no operation `{name}`; use {known}"));
            };
            let Ok(weight) = weight.parse() else {
                return Err(format!("the weight of {name} must be a whole number"));
            };
            if shares.iter().any(|&(other, _)| other == operation) {
                return Err(format!("name {name} only once"));
            }
            shares.push((operation, weight));
        }
        shares.retain(|&(_, weight)| weight > 0);
        if shares.is_empty() {
            return Err("give one operation a weight above 0".to_owned());
        }
        Ok(Self(shares))
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [(only, _)] = self.0[..] {
            return out.write_str(only.name());
        }
        let shares = self.0.iter();
        let shares = shares.map(|(operation, weight)| format!("{}={weight}", operation.name()));
        out.write_str(&shares.collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_are_picked_by_their_weights() {
        let mix: Mix = "deposit=9, get=0, withdraw".parse().unwrap();
        assert_eq!(mix.to_string(), "deposit=9,withdraw=1");
        let mut random = fastrand::Rng::with_seed(1);
        let picks = std::iter::repeat_with(|| mix.pick(&mut random)).take(10_000);
        let withdrawals = picks.filter(|&it| it == Operation::Withdraw).count();
        assert!((900..1100).contains(&withdrawals), "{withdrawals}");
    }
}
