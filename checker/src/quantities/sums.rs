//! The sums of all subsets of some amounts.
//!
//! They are kept as ranges, in units of the greatest common divisor. With amounts like those of a
//! test, the ranges soon merge into a few. If they grow too many, only the bounds are kept.

use crate::Undecided;
use crate::options::Budget;

/// A check keeps several sets of sums and copies them often, so each gets a small share of the memory.
const SHARE_OF_MEMORY: usize = 64;

#[derive(Clone)]
pub(super) struct Sums {
    unit: i128,
    /// Sorted, inclusive, and with gaps between them.
    ranges: Vec<(i128, i128)>,
    is_exact: bool,
}

fn gcd(a: i128, b: i128) -> i128 {
    if b == 0 { a.abs() } else { gcd(b, a % b) }
}

impl Sums {
    /// Only the empty sum so far. Each amount to be offered later must be among these.
    pub fn expecting(amounts: impl Iterator<Item = i128>) -> Self {
        Self {
            unit: amounts.fold(0, gcd).max(1),
            ranges: vec![(0, 0)],
            is_exact: true,
        }
    }

    pub fn of(
        amounts: impl Iterator<Item = i128> + Clone,
        budget: &Budget,
    ) -> Result<Self, Undecided> {
        let mut sums = Self::expecting(amounts.clone());
        amounts
            .into_iter()
            .try_for_each(|amount| sums.offer(amount, budget))?;
        Ok(sums)
    }

    /// Adds an amount that a sum may or may not include.
    pub fn offer(&mut self, amount: i128, budget: &Budget) -> Result<(), Undecided> {
        budget.spend(self.ranges.len())?;
        let (step, count) = (amount / self.unit, self.ranges.len());
        self.ranges.extend_from_within(..);
        self.ranges[count..]
            .iter_mut()
            .for_each(|range| *range = (range.0 + step, range.1 + step));
        self.ranges.sort();
        self.is_exact &= budget.hold(self.bytes() * SHARE_OF_MEMORY).is_ok();
        let is_exact = self.is_exact;
        self.ranges.dedup_by(|next, kept| {
            let joins = next.0 <= kept.1 + 1 || !is_exact;
            if joins {
                kept.1 = kept.1.max(next.1);
            }
            joins
        });
        Ok(())
    }

    pub fn contains(&self, sum: i128) -> Result<bool, Undecided> {
        let units = sum / self.unit;
        let range = self
            .ranges
            .get(self.ranges.partition_point(|range| range.1 < units));
        match sum % self.unit == 0 && range.is_some_and(|range| range.0 <= units) {
            true if !self.is_exact => Err(Undecided::MemoryLimit),
            found => Ok(found),
        }
    }

    pub fn bytes(&self) -> usize {
        self.ranges.len() * size_of::<(i128, i128)>()
    }

    /// What `base` plus one of the sums can be, in words.
    pub fn describe(&self, base: i128) -> String {
        let (low, high) = (self.ranges[0].0, self.ranges[self.ranges.len() - 1].1);
        let (low, high) = (base + low * self.unit, base + high * self.unit);
        match (low == high, self.ranges.len() == 1 && self.unit == 1) {
            (true, _) => format!("exactly {low}"),
            (false, true) => format!("{low} to {high}"),
            (false, false) => format!("only certain values from {low} to {high}"),
        }
    }
}
