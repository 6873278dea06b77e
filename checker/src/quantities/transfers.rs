//! Searches for the subset of the operations in doubt that explains the final balances.
//!
//! This is subset sum in one dimension per account. The search decides one operation at a time,
//! finishing account after account, and goes on only while each account, and the bank as a whole, can
//! still be put right by the operations that remain.

use rustc_hash::FxHashSet;

use super::sums::Sums;
use crate::Undecided;
use crate::options::Budget;

/// Money that leaves one account, enters another, or both.
#[derive(Clone, Copy)]
pub(super) struct Movement {
    pub from: Option<usize>,
    pub to: Option<usize>,
    pub amount: i128,
}

/// A total that must change by `missing`, or where it is not exact by at least that.
struct Goal {
    missing: i128,
    is_exact: bool,
    /// For the last n changes to it: what they can add up to, and the most.
    within_reach: Vec<(Sums, i128)>,
    undecided: usize,
}

impl Goal {
    fn is_reachable(&self) -> bool {
        let (sums, most) = &self.within_reach[self.undecided];
        // Sums too many to keep prune nothing, which is safe.
        if self.is_exact {
            sums.contains(self.missing).unwrap_or(true)
        } else {
            *most >= self.missing
        }
    }
}

pub(super) fn can_explain(
    mut movements: Vec<Movement>,
    mut missing: Vec<i128>,
    is_exact: &[bool],
    budget: &Budget,
) -> Result<bool, Undecided> {
    // Deposits and withdrawals come last: for those, the reachable sums answer without any search.
    movements.sort_by_key(|movement| {
        (
            movement.from.is_none() || movement.to.is_none(),
            movement.from.min(movement.to),
            -movement.amount,
        )
    });
    let bank = missing.len();
    missing.push(missing.iter().sum());
    let effects = |movement: &Movement| {
        let from = movement
            .from
            .map_or((bank, movement.amount), |from| (from, -movement.amount));
        [
            from,
            movement
                .to
                .map_or((bank, -movement.amount), |to| (to, movement.amount)),
        ]
    };
    let mut changes = vec![Vec::new(); bank + 1];
    movements
        .iter()
        .rev()
        .flat_map(effects)
        .for_each(|(goal, change)| changes[goal].push(change));
    let mut goals = Vec::new();
    let mut held_bytes = 0;
    for (index, changes) in changes.iter().enumerate() {
        let mut within_reach = vec![(Sums::expecting(changes.iter().copied()), 0)];
        for &change in changes {
            let (mut sums, most) = within_reach[within_reach.len() - 1].clone();
            sums.offer(change, budget)?;
            // Offering an amount doubles the room that the ranges take, before they merge.
            held_bytes += 2 * sums.bytes();
            budget.hold(held_bytes)?;
            within_reach.push((sums, most + change.max(0)));
        }
        let is_exact = is_exact
            .get(index)
            .copied()
            .unwrap_or_else(|| is_exact.iter().all(|&exact| exact));
        goals.push(Goal {
            missing: missing[index],
            is_exact,
            within_reach,
            undecided: changes.len(),
        });
    }
    if !goals.iter().all(Goal::is_reachable) {
        return Ok(false);
    }

    let shift = |goals: &mut [Goal], depth: usize, happened: bool, direction: isize| {
        for (goal, change) in effects(&movements[depth]) {
            goals[goal].undecided = goals[goal].undecided.wrapping_add_signed(-direction);
            goals[goal].missing -= change * direction as i128 * i128::from(happened);
        }
    };
    let mut visited = FxHashSet::default();
    let mut choices: Vec<bool> = Vec::new();
    let mut happened = false;
    while choices.len() < movements.len() {
        budget.spend(goals.len())?;
        budget.hold(held_bytes + visited.len() * (96 + 16 * goals.len()))?;
        let depth = choices.len();
        shift(&mut goals, depth, happened, 1);
        choices.push(happened);
        happened = false;
        let is_hopeful = effects(&movements[depth])
            .iter()
            .all(|&(goal, _)| goals[goal].is_reachable());
        if is_hopeful
            && visited.insert((
                depth,
                goals.iter().map(|goal| goal.missing).collect::<Vec<_>>(),
            ))
        {
            continue;
        }
        while !happened {
            let Some(last) = choices.pop() else {
                return Ok(false);
            };
            shift(&mut goals, choices.len(), last, -1);
            happened = !last;
        }
    }
    Ok(true)
}
