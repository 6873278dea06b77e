//! Turns the operations on one register into moves between numbered states.
//!
//! Only values that some operation observes get a state of their own, along with the prefixes that
//! appends build them from. All other values are one state, `UNSEEN`, since nothing can tell them apart.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use serde_json::Value;

use crate::Undecided;
use crate::operation::{Function, Interner, NEVER, NULL, Operation, as_pair};
use crate::options::Budget;

pub(super) type State = u32;
pub(super) const UNSEEN: State = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Action {
    Read(State),
    Write(State),
    Cas(State, State),
    /// Appends the suffix with this number; see `Register::appends`.
    Append(u32),
    /// Appends what no read contains, so it leads to `UNSEEN` from any state.
    Spoil,
}

impl Action {
    pub fn needs(self) -> Option<State> {
        match self {
            Self::Read(state) | Self::Cas(state, _) => Some(state),
            _ => None,
        }
    }

    pub fn makes(self) -> Option<State> {
        match self {
            Self::Write(state) | Self::Cas(_, state) => Some(state),
            Self::Spoil => Some(UNSEEN),
            _ => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Call {
    pub action: Action,
    pub start: usize,
    /// `NEVER` if it need not happen.
    pub end: usize,
    /// The position among the operations that were encoded.
    pub source: usize,
}

pub(super) struct Register {
    /// In order of start.
    pub calls: Vec<Call>,
    pub initial: State,
    pub states: usize,
    /// Where a suffix leads from a state, if not to `UNSEEN`.
    pub appends: FxHashMap<(State, u32), State>,
}

/// The value that an operation observes, and the one that it sets.
pub(crate) fn effect<'a>(operation: &Operation<'a>) -> (Option<&'a Value>, Option<&'a Value>) {
    match operation.function {
        Function::Read => (Some(operation.value), None),
        Function::Write => (None, Some(operation.value)),
        Function::Delete => (None, Some(&NULL)),
        Function::Cas => as_pair(operation.value).unzip(),
        _ => (None, None),
    }
}

/// Encodes the history as it stood at position `until`, when later outcomes were still unknown.
pub(super) fn encode(
    operations: &[&Operation],
    until: usize,
    budget: &Budget,
) -> Result<Register, Undecided> {
    let mut calls = Vec::with_capacity(operations.len());
    for (source, operation) in operations
        .iter()
        .enumerate()
        .take_while(|(_, operation)| operation.start <= until)
    {
        let end = if operation.end <= until {
            operation.end
        } else {
            NEVER
        };
        if operation.matters() && (end != NEVER || operation.function != Function::Read) {
            calls.push(Call {
                action: Action::Spoil,
                start: operation.start,
                end,
                source,
            });
        }
    }
    budget.spend(calls.len())?;
    let mut register = if operations
        .iter()
        .any(|operation| operation.function == Function::Append)
    {
        with_appends(operations, calls, budget)?
    } else {
        plain(operations, calls)
    };
    for call in &mut register.calls {
        match call.action {
            Action::Cas(old, new) if old == new => call.action = Action::Read(old),
            _ => {}
        }
    }
    // An unfinished operation is worth placing only if something can then observe its effect.
    let useful =
        |action: Action| !matches!(action, Action::Read(_)) && action.makes() != Some(UNSEEN);
    register
        .calls
        .retain(|call| call.end != NEVER || useful(call.action));
    Ok(register)
}

fn action(observed: Option<State>, set: Option<State>) -> Action {
    match (observed, set) {
        (Some(old), Some(new)) => Action::Cas(old, new),
        (Some(state), None) => Action::Read(state),
        (None, state) => Action::Write(state.unwrap_or(UNSEEN)),
    }
}

fn plain(operations: &[&Operation], mut calls: Vec<Call>) -> Register {
    let mut values = Interner::new();
    let mut observe = |call: &Call| {
        effect(operations[call.source])
            .0
            .map(|value| values.id(value) as State + 1)
    };
    let observed: Vec<_> = calls.iter().map(&mut observe).collect();
    let state = |value| values.get(&value).map_or(UNSEEN, |id| id as State + 1);
    for (call, observed) in calls.iter_mut().zip(observed) {
        call.action = action(observed, effect(operations[call.source]).1.map(state));
    }
    Register {
        calls,
        initial: state(&NULL),
        states: values.len() + 1,
        appends: FxHashMap::default(),
    }
}

/// A value as bytes that an append extends: a string as it is, a list as terminated elements.
fn spell(value: &Value, as_list: bool) -> Cow<'_, [u8]> {
    match value {
        Value::Null => Cow::Borrowed(&[]),
        Value::Array(items) => items.iter().flat_map(spell_element).collect(),
        Value::String(text) if !as_list || text.is_empty() => text.as_bytes().into(),
        other if as_list => spell_element(other).into(),
        other => other.to_string().into_bytes().into(),
    }
}

fn spell_element(value: &Value) -> Vec<u8> {
    format!("{value}\n").into_bytes()
}

fn distinct_lengths<'a>(texts: impl Iterator<Item = &'a [u8]>) -> Vec<usize> {
    let mut lengths: Vec<usize> = texts.map(<[u8]>::len).collect();
    lengths.sort_unstable();
    lengths.dedup();
    lengths
}

fn with_appends(
    operations: &[&Operation],
    mut calls: Vec<Call>,
    budget: &Budget,
) -> Result<Register, Undecided> {
    let effects = || {
        operations
            .iter()
            .filter(|operation| operation.matters())
            .map(|operation| effect(operation))
    };
    let as_list =
        effects().any(|(observed, set)| observed.into_iter().chain(set).any(Value::is_array));
    let suffix = |call: &Call| {
        let operation = operations[call.source];
        let spell = |value| {
            if as_list {
                spell_element(value).into()
            } else {
                spell(value, false)
            }
        };
        (operation.function == Function::Append).then(|| spell(operation.value))
    };
    calls.retain(|call| suffix(call).is_none_or(|suffix| !suffix.is_empty()));
    let spelt: Vec<[Option<Cow<[u8]>>; 3]> = calls
        .iter()
        .map(|call| {
            let (observed, set) = effect(operations[call.source]);
            [
                observed.map(|value| spell(value, as_list)),
                set.map(|value| spell(value, as_list)),
                suffix(call),
            ]
        })
        .collect();
    let column = |column: usize| spelt.iter().filter_map(move |row| row[column].as_deref());
    let roots: rustc_hash::FxHashSet<&[u8]> = column(1).chain([&[][..]]).collect();
    let mut suffixes = Interner::new();
    column(2).for_each(|suffix| _ = suffixes.id(suffix));
    let (root_lengths, suffix_lengths) = (
        distinct_lengths(roots.iter().copied()),
        distinct_lengths(column(2)),
    );

    // Find every way to spell each observed value as a written value followed by appends.
    let mut prefixes = Interner::new();
    let mut appends = FxHashMap::default();
    let mut parsed = rustc_hash::FxHashSet::default();
    let mut state_at = Vec::new();
    for text in column(0) {
        if !parsed.insert(prefixes.id(text)) {
            continue;
        }
        state_at.clear();
        state_at.resize(text.len() + 1, UNSEEN);
        for &length in root_lengths
            .iter()
            .take_while(|&&length| length <= text.len())
        {
            if roots.contains(&text[..length]) {
                state_at[length] = prefixes.id(&text[..length]) as State + 1;
            }
        }
        for from in 0..text.len() {
            if state_at[from] == UNSEEN {
                continue;
            }
            budget.spend(suffix_lengths.len())?;
            for to in suffix_lengths
                .iter()
                .map(|length| from + length)
                .take_while(|&to| to <= text.len())
            {
                if let Some(suffix) = suffixes.get(&&text[from..to]) {
                    let step = appends.entry((state_at[from], suffix as u32));
                    state_at[to] = *step.or_insert_with(|| prefixes.id(&text[..to]) as State + 1);
                }
            }
        }
        budget.hold(appends.len() * 96)?;
    }

    let mut is_read = vec![false; suffixes.len()];
    appends
        .keys()
        .for_each(|&(_, suffix)| is_read[suffix as usize] = true);
    let state = |text: &[u8]| prefixes.get(&text).map_or(UNSEEN, |id| id as State + 1);
    for (call, [observed, set, suffix]) in calls.iter_mut().zip(&spelt) {
        call.action = match suffix.as_deref().and_then(|suffix| suffixes.get(&suffix)) {
            Some(suffix) if is_read[suffix] => Action::Append(suffix as u32),
            Some(_) => Action::Spoil,
            None => action(observed.as_deref().map(state), set.as_deref().map(state)),
        };
    }
    let mut register = Register {
        calls,
        initial: state(&[]),
        states: prefixes.len() + 1,
        appends,
    };
    pin_appends(&mut register, suffixes.len());
    Ok(register)
}

/// An append that is the only way to a state that must occur has to happen just there, which makes
/// it a `cas`, and the state before it must occur too. This leaves a search very few choices.
fn pin_appends(register: &mut Register, suffixes: usize) {
    let mut calls_of = vec![Vec::new(); suffixes];
    let mut ways = vec![0; register.states];
    ways[register.initial as usize] += 1;
    for (index, call) in register.calls.iter().enumerate() {
        match (call.action, call.action.makes()) {
            (Action::Append(suffix), _) => calls_of[suffix as usize].push(index),
            (_, Some(state)) => ways[state as usize] += 1,
            _ => {}
        }
    }
    let mut way_in = vec![None; register.states];
    for (&(from, suffix), &to) in &register.appends {
        ways[to as usize] += calls_of[suffix as usize].len();
        way_in[to as usize] = Some((from, calls_of[suffix as usize][0]));
    }
    let finished = register.calls.iter().filter(|call| call.end != NEVER);
    let mut needed: Vec<State> = finished.filter_map(|call| call.action.needs()).collect();
    while let Some(state) = needed.pop() {
        if let (1, Some((from, call))) = (ways[state as usize], way_in[state as usize].take())
            && let Action::Append(suffix) = register.calls[call].action
        {
            register.calls[call].action = Action::Cas(from, state);
            calls_of[suffix as usize].clear();
            needed.push(from);
        }
    }
    register
        .appends
        .retain(|&(_, suffix), _| !calls_of[suffix as usize].is_empty());
}
