//! A quick scan for the commonest violations, however hard a search up to them would be.
//!
//! It finds a call that observes a value which nothing begun by then could make, or whose every
//! source had been overwritten before the call began. Finding none proves nothing.

use super::encode::{Action, Call, Register};
use crate::operation::NEVER;

/// The end of the first such call among the `suspects`.
pub(super) fn first(register: &Register, suspects: impl Fn(&Call) -> bool) -> Option<usize> {
    // For each state, when the last of its sources that have begun ends.
    let mut made_until: Vec<Option<usize>> = vec![None; register.states];
    made_until[register.initial as usize] = Some(0);
    register
        .appends
        .values()
        .for_each(|&state| made_until[state as usize] = Some(NEVER));
    let mut finished: Vec<&Call> = register
        .calls
        .iter()
        .filter(|call| call.end != NEVER)
        .collect();
    finished.sort_unstable_by_key(|call| call.end);

    let mut begun = register.calls.iter().peekable();
    // For each change that has ended: its end, and the latest start of it and those before it.
    let mut changes: Vec<(usize, usize)> = Vec::new();
    for call in finished {
        while let Some(other) = begun.next_if(|other| other.start < call.end) {
            if let Some(state) = other.action.makes() {
                made_until[state as usize] = made_until[state as usize].max(Some(other.end));
            }
        }
        if let Some(state) = call.action.needs().filter(|_| suspects(call)) {
            let earlier = &changes[..changes.partition_point(|&(end, _)| end < call.start)];
            let is_overwritten = |until| earlier.last().is_some_and(|&(_, start)| start >= until);
            if made_until[state as usize].is_none_or(is_overwritten) {
                return Some(call.end);
            }
        }
        if !matches!(call.action, Action::Read(_)) {
            changes.push((
                call.end,
                changes.last().map_or(0, |last| last.1).max(call.start),
            ));
        }
    }
    None
}
