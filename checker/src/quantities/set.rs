//! Add-wins sets: a member is present if some add of it was seen by no remove.
//!
//! Clients cannot tell what a remove saw, so members are judged by bounds. A remove *may* have seen
//! any add begun before it ended. It *must* have seen the earlier adds of its own session, and the add
//! behind an earlier read of that session if only one add can be behind it.

use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::Value;

use super::{FINAL, finals_agree, is_read, quiet_from};
use crate::operation::{Function, Operation, by_key, show};
use crate::options::Budget;
use crate::verdict::{self, Finding};
use crate::{Error, Violation};

#[derive(Default)]
struct Member<'a> {
    adds: Vec<&'a Operation<'a>>,
    removes: Vec<&'a Operation<'a>>,
    /// The read that was the first to end with the member in it.
    shown: Option<&'a Operation<'a>>,
    /// For each session, its first read that showed the member.
    first_shown: FxHashMap<usize, &'a Operation<'a>>,
}

fn members<'a>(operation: &Operation<'a>) -> &'a [Value] {
    match operation.value {
        Value::Array(members) => members,
        Value::Null if is_read(operation) => &[],
        member => std::slice::from_ref(member),
    }
}

pub(crate) fn check(operations: &[Operation], budget: &Budget) -> Result<Finding, Error> {
    for operation in operations.iter().filter(|operation| operation.matters()) {
        match operation.function {
            Function::Add | Function::Remove => {}
            Function::Read if operation.value.is_array() || operation.value.is_null() => {}
            Function::Read => {
                return Err(operation.error(format!(
                    "a read of a set returns a list, not {}",
                    show(operation.value)
                )));
            }
            _ => return Err(operation.unsupported("set", "add, remove and read")),
        }
    }
    Ok(verdict::all(by_key(operations).into_iter().map(
        |mut group| {
            group.retain(|operation| operation.matters());
            check_set(&group, budget)
        },
    )))
}

fn check_set(operations: &[&Operation], budget: &Budget) -> Finding {
    let mut known: FxHashMap<&Value, Member> = FxHashMap::default();
    for &operation in operations.iter().filter(|operation| !is_read(operation)) {
        for value in members(operation) {
            let member = known.entry(value).or_default();
            let list = if operation.function == Function::Add {
                &mut member.adds
            } else {
                &mut member.removes
            };
            if list.last().is_none_or(|last| last.start != operation.start) {
                list.push(operation);
            }
        }
    }

    let mut finals = Vec::new();
    for &read in operations.iter().filter(|operation| is_read(operation)) {
        budget.spend(members(read).len())?;
        let mut shown = FxHashSet::default();
        for value in members(read) {
            let complain = |anomaly, cause| {
                Violation::new(
                    anomaly,
                    format!("{} was read{} {cause}", show(value), read.on_key()),
                    vec![read.step("")],
                )
            };
            let member = known
                .get_mut(value)
                .filter(|member| member.adds.first().is_some_and(|add| add.start < read.end));
            let member = member
                .ok_or_else(|| complain("unwritten-value", "before anything had added it"))?;
            if member.shown.is_none_or(|earlier| read.end < earlier.end) {
                member.shown = Some(read);
            }
            if !member.removes.is_empty() {
                member.first_shown.entry(read.session).or_insert(read);
            }
            if !shown.insert(value) {
                return Err(complain("duplicate-member", "twice in one set").into());
            }
        }
        if read.is_final {
            finals.push((read, shown));
        }
    }

    for (read, shown) in &finals {
        for (value, member) in &known {
            budget.spend(member.adds.len() + member.removes.len())?;
            if shown.contains(value) {
                member.may_be_present(value, read)?
            } else {
                member.may_be_absent(value, read)?
            }
        }
    }
    let quiet = quiet_from(operations.iter().copied());
    finals_agree(finals.into_iter().filter(|(read, _)| read.start >= quiet))
}

impl Member<'_> {
    fn may_be_absent(&self, value: &Value, read: &Operation) -> Finding {
        let last_removal = self
            .removes
            .iter()
            .filter(|remove| remove.start < read.end)
            .map(|remove| remove.end)
            .max();
        let acknowledged = self
            .adds
            .iter()
            .rfind(|add| add.end < read.start)
            .map(|&add| (add, None));
        // An add of unknown outcome has happened once a read shows the member. It may be the earliest.
        let shown = self
            .shown
            .filter(|shown| shown.end < read.start)
            .map(|shown| (self.adds[0], Some(shown)));
        let Some((add, shown)) = acknowledged
            .or(shown)
            .filter(|(add, _)| last_removal.is_none_or(|end| end < add.start))
        else {
            return Ok(());
        };
        let steps = [add]
            .into_iter()
            .chain(shown)
            .map(|operation| operation.step(""));
        let summary = format!(
            "{} was added{} and no remove can have seen that, but it is gone",
            show(value),
            read.on_key()
        );
        Err(Violation::new(
            "lost-add",
            summary,
            steps.chain([read.step(FINAL)]).collect(),
        )
        .into())
    }

    fn may_be_present(&self, value: &Value, read: &Operation) -> Finding {
        let certain = self.removes.iter().filter(|remove| remove.end < read.start);
        let last_remove: FxHashMap<usize, &Operation> =
            certain.map(|&remove| (remove.session, remove)).collect();
        let shows_first_add = |shown: &Operation| {
            self.adds
                .get(1)
                .is_none_or(|second| second.start > shown.end)
        };
        let mut steps = Vec::new();
        for (index, add) in self
            .adds
            .iter()
            .enumerate()
            .take_while(|(_, add)| add.start < read.end)
        {
            let own = last_remove
                .get(&add.session)
                .filter(|remove| add.end < remove.start)
                .map(|&remove| (None, remove));
            let after_reading = || {
                last_remove.values().find_map(|&remove| {
                    let shown = self
                        .first_shown
                        .get(&remove.session)
                        .filter(|shown| shown.end < remove.start && shows_first_add(shown))?;
                    Some((Some(shown), remove))
                })
            };
            let Some((shown, remove)) = own.or_else(|| (index == 0).then(after_reading)?) else {
                return Ok(());
            };
            steps = vec![add.step("")];
            steps.extend(shown.map(|shown| shown.step("")));
            steps.push(remove.step(", later in the same session"));
        }
        steps.push(read.step(FINAL));
        let summary = format!(
            "{} is still there{}, though each add of it was seen and removed",
            show(value),
            read.on_key()
        );
        Err(Violation::new("lost-remove", summary, steps).into())
    }
}
