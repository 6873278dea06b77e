//! Linearizability of any register, by depth-first search with a memo (Wing and Gong; Lowe).
//!
//! These rules cut the search without losing any order:
//!
//! - A read that fits is placed at once, as is an unobserved write while the state is unobserved.
//! - An unobserved write that is ready goes before any other write, which hides it for free.
//! - The register never leaves a value that is still needed and that nothing can bring back.
//! - An unfinished call is placed (*guessed*) only right before a call that observes it. Equal ones
//!   are used in order of start, and a `cas` is used up before a write of the same value.
//! - A configuration is skipped if it was reached before with a subset of its guesses.
//!
//! Guesses are what makes a failing search long. So if there is no quick answer, a second search lets
//! each unfinished call happen any number of times. That needs no record of guesses, and if even it
//! finds no order there is none.

use rustc_hash::FxHashMap;

use super::encode::{Action, Call, Register, State, UNSEEN};
use super::frontier::{Domain, Frontier, Searched, fingerprint};
use crate::Undecided;
use crate::operation::{Interner, NEVER};
use crate::options::Budget;

/// Unfinished calls with one action.
struct Group {
    action: Action,
    starts: Vec<usize>,
    used: usize,
    /// The bit of its first call in a set of guesses.
    first_bit: usize,
}

#[derive(Clone, Copy)]
enum Move {
    Place(usize),
    Guess(usize),
}

/// A configuration on the path. Its untried moves are on the stack of moves, from `moves` up.
struct Frame {
    trail: usize,
    moves: usize,
    state: State,
    guesses: usize,
    guesses_listed: bool,
}

struct Search<'a> {
    register: &'a Register,
    actions: Vec<Action>,
    groups: Vec<Group>,
    repeats_guesses: bool,
    frontier: Frontier,
    state: State,
    trail: Vec<Move>,
    /// For each state, how many unplaced calls need it, and how many could make it.
    needs: Vec<u32>,
    sources: Vec<u32>,
    /// Whether some unfinished call can go on from a state.
    leads_on: Vec<bool>,
    /// Sets of guesses, `words` long each, named by their offset. `guesses` is the current one.
    sets: Vec<u64>,
    words: usize,
    guesses: usize,
    /// For each configuration, the head of a list in `visits` of (set of guesses, next visit).
    memo: FxHashMap<u128, u32>,
    visits: Vec<(usize, u32)>,
}

const NO_VISIT: u32 = u32::MAX;
const QUICK_STEPS_PER_CALL: usize = 4;

/// Searches for an order, or gives `None` after `max_steps` configurations.
pub(super) fn search(
    register: &Register,
    max_steps: usize,
    budget: &Budget,
) -> Result<Option<Searched>, Undecided> {
    if register.calls.iter().any(|call| call.end == NEVER) {
        let quick_steps = max_steps.min(QUICK_STEPS_PER_CALL * register.calls.len());
        if let Ok(Some(answer)) = run(Search::new(register, false), quick_steps, budget) {
            return Ok(Some(answer));
        }
        if let Ok(Some(stuck @ Searched::Stuck(_))) =
            run(Search::new(register, true), max_steps, budget)
        {
            return Ok(Some(stuck));
        }
    }
    run(Search::new(register, false), max_steps, budget)
}

fn run(
    mut search: Search,
    max_steps: usize,
    budget: &Budget,
) -> Result<Option<Searched>, Undecided> {
    let (mut frames, mut moves): (Vec<Frame>, Vec<(Move, State)>) = (Vec::new(), Vec::new());
    let mut furthest = 0;
    let mut guessed = false;
    for _ in 0..max_steps {
        guessed &= !search.place_free_calls();
        if search.frontier.most_urgent().is_none() {
            return Ok(Some(Searched::Found));
        }
        furthest = furthest.max(search.frontier.horizon());
        if search.is_new(budget)? {
            let Search { state, guesses, .. } = search;
            frames.push(Frame {
                trail: search.trail.len(),
                moves: moves.len(),
                state,
                guesses,
                guesses_listed: false,
            });
            search.list_placements(guessed, &mut moves);
            budget.hold(
                search.memo.capacity() * 56
                    + search.visits.capacity() * 16
                    + search.sets.capacity() * 8
                    + moves.capacity() * 24,
            )?;
        }
        let (next, state) = loop {
            let Some(frame) = frames.last_mut() else {
                return Ok(Some(Searched::Stuck(furthest)));
            };
            search.rewind(frame);
            if moves.len() == frame.moves && !std::mem::replace(&mut frame.guesses_listed, true) {
                budget.spend(search.groups.len())?;
                let after_guess = matches!(search.trail.last(), Some(Move::Guess(_)));
                search.list_guesses(after_guess, &mut moves);
            }
            match moves.len() > frame.moves {
                true => break moves.remove(moves.len() - 1),
                false => drop(frames.pop()),
            }
        };
        guessed = matches!(next, Move::Guess(_));
        search.apply(next, state);
    }
    Ok(None)
}

impl<'a> Search<'a> {
    fn new(register: &'a Register, repeats_guesses: bool) -> Self {
        let (finished, unfinished): (Vec<&Call>, Vec<&Call>) =
            register.calls.iter().partition(|call| call.end != NEVER);
        let mut groups: Vec<Group> = Vec::new();
        let mut actions = Interner::new();
        let mut leads_on = vec![false; register.states];
        for call in &unfinished {
            let group = actions.id(call.action);
            if group == groups.len() {
                groups.push(Group {
                    action: call.action,
                    starts: Vec::new(),
                    used: 0,
                    first_bit: 0,
                });
            }
            groups[group].starts.push(call.start);
            call.action
                .needs()
                .into_iter()
                .for_each(|state| leads_on[state as usize] = true);
        }
        let mut bits = 0;
        for group in &mut groups {
            group.first_bit = bits;
            bits += group.starts.len();
        }
        let (mut needs, mut sources) = (vec![0; register.states], vec![0; register.states]);
        finished
            .iter()
            .filter_map(|call| call.action.needs())
            .for_each(|state| needs[state as usize] += 1);
        register
            .calls
            .iter()
            .filter_map(|call| call.action.makes())
            .for_each(|state| sources[state as usize] += 1);
        for (&(from, _), &to) in &register.appends {
            // Appends are never counted off, so the states that they lead to stay within reach.
            sources[to as usize] += 1;
            leads_on[from as usize] = true;
        }
        let words = if repeats_guesses {
            0
        } else {
            bits.div_ceil(64)
        };
        Self {
            register,
            actions: finished.iter().map(|call| call.action).collect(),
            groups,
            repeats_guesses,
            frontier: Frontier::new(finished.iter().map(|call| (call.start, call.end)).collect()),
            state: register.initial,
            trail: Vec::new(),
            needs,
            sources,
            leads_on,
            sets: vec![0; words],
            words,
            guesses: 0,
            memo: FxHashMap::default(),
            visits: Vec::new(),
        }
    }

    /// Places the calls that cannot be a mistake, and says whether there were any.
    fn place_free_calls(&mut self) -> bool {
        let before = self.trail.len();
        let state = self.state;
        let is_free = |action| match action {
            Action::Read(value) => value == state,
            Action::Write(UNSEEN) | Action::Spoil => state == UNSEEN,
            _ => false,
        };
        loop {
            let Some(call) = self
                .frontier
                .ready()
                .find(|&call| is_free(self.actions[call]))
            else {
                return self.trail.len() > before;
            };
            self.apply(Move::Place(call), state);
        }
    }

    fn is_new(&mut self, budget: &Budget) -> Result<bool, Undecided> {
        let key = self.frontier.fingerprint ^ fingerprint(Domain::State, self.state as usize);
        let head = self.memo.entry(key).or_insert(NO_VISIT);
        let current = &self.sets[self.guesses..][..self.words];
        let mut visit = *head;
        budget.spend(8)?;
        while let Some(&(set, next)) = self.visits.get(visit as usize) {
            budget.spend(self.words)?;
            if self.sets[set..]
                .iter()
                .zip(current)
                .all(|(earlier, now)| earlier & !now == 0)
            {
                return Ok(false);
            }
            visit = next;
        }
        self.visits.push((self.guesses, *head));
        *head = self.visits.len() as u32 - 1;
        Ok(true)
    }

    /// The state after an action, unless it does not fit or strands a call that needs this state.
    fn outcome(&self, action: Action, is_finished: bool) -> Option<State> {
        let next = match action {
            Action::Append(suffix) => self
                .register
                .appends
                .get(&(self.state, suffix))
                .copied()
                .unwrap_or(UNSEEN),
            _ if action.needs().is_some_and(|state| state != self.state) => return None,
            _ => action.makes()?,
        };
        let own_need = u32::from(is_finished && action.needs().is_some());
        let here = self.state as usize;
        (next == self.state || self.needs[here] == own_need || self.sources[here] > 0)
            .then_some(next)
    }

    fn list_placements(&self, after_guess: bool, moves: &mut Vec<(Move, State)>) {
        let first = moves.len();
        let hidden = self
            .frontier
            .ready()
            .find(|&call| self.actions[call] == Action::Write(UNSEEN));
        let mut ready: Vec<usize> = self.frontier.ready().collect();
        ready.sort_unstable_by_key(|&call| self.frontier.end(call));
        for call in ready {
            let action = self.actions[call];
            let is_blind = matches!(action, Action::Write(_) | Action::Spoil);
            let is_outdone =
                matches!(action, Action::Write(_)) && hidden.is_some_and(|hidden| hidden != call);
            // Of two ready calls with one action, the one that ends first may as well go first.
            let is_repeat = moves[first..].iter().any(
                |&(other, _)| matches!(other, Move::Place(other) if self.actions[other] == action),
            );
            if !(is_blind && after_guess || is_outdone || is_repeat) {
                moves.extend(
                    self.outcome(action, true)
                        .map(|state| (Move::Place(call), state)),
                );
            }
        }
        moves[first..].reverse();
    }

    fn list_guesses(&self, after_guess: bool, moves: &mut Vec<(Move, State)>) {
        let first = moves.len();
        let horizon = self.frontier.horizon();
        let is_awaited = |state| {
            self.frontier
                .ready()
                .any(|call| self.actions[call].needs() == Some(state))
        };
        for writes in [false, true] {
            for (index, group) in self.groups.iter().enumerate() {
                let is_ready = group
                    .starts
                    .get(group.used)
                    .is_some_and(|&start| start < horizon);
                if is_ready
                    && matches!(group.action, Action::Write(_)) == writes
                    && !(writes && after_guess)
                    && let Some(state) = self.outcome(group.action, false)
                    && state != self.state
                    && (self.leads_on[state as usize] || is_awaited(state))
                    && !(writes
                        && moves[first..]
                            .iter()
                            .any(|&(other, made)| made == state && self.is_cas(other)))
                {
                    moves.push((Move::Guess(index), state));
                }
            }
        }
        moves[first..].sort_by_key(|&(_, state)| is_awaited(state));
    }

    fn is_cas(&self, step: Move) -> bool {
        matches!(step, Move::Guess(group) if matches!(self.groups[group].action, Action::Cas(..)))
    }

    fn apply(&mut self, step: Move, state: State) {
        match step {
            Move::Place(call) => self.frontier.place(call),
            Move::Guess(_) if self.repeats_guesses => {}
            Move::Guess(group) => {
                let bit = self.groups[group].first_bit + self.groups[group].used;
                self.groups[group].used += 1;
                self.sets
                    .extend_from_within(self.guesses..self.guesses + self.words);
                self.guesses = self.sets.len() - self.words;
                self.sets[self.guesses + bit / 64] |= 1 << (bit % 64);
            }
        }
        self.count(step, -1);
        self.trail.push(step);
        self.state = state;
    }

    fn rewind(&mut self, frame: &Frame) {
        while self.trail.len() > frame.trail
            && let Some(step) = self.trail.pop()
        {
            match step {
                Move::Place(call) => self.frontier.unplace(call),
                Move::Guess(_) if self.repeats_guesses => {}
                Move::Guess(group) => self.groups[group].used -= 1,
            }
            self.count(step, 1);
        }
        (self.state, self.guesses) = (frame.state, frame.guesses);
    }

    fn count(&mut self, step: Move, change: i32) {
        let (needs, makes) = match step {
            Move::Place(call) => (self.actions[call].needs(), self.actions[call].makes()),
            Move::Guess(_) if self.repeats_guesses => return,
            Move::Guess(group) => (None, self.groups[group].action.makes()),
        };
        for (counts, state) in [(&mut self.needs, needs), (&mut self.sources, makes)] {
            if let Some(state) = state {
                counts[state as usize] = counts[state as usize].wrapping_add_signed(change);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Small histories never reach the second search through `search`, so it is tested directly.
    #[test]
    fn repeating_guesses_loses_no_order() {
        let budget = Budget::new(&crate::Options::default());
        let mut refuted = 0;
        for seed in 0..3000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let call = |source: usize| {
                let (old, new) = (random.u32(1..4), random.u32(1..4));
                let action = [
                    Action::Write(new),
                    Action::Cas(old, old % 3 + 1),
                    Action::Read(old),
                ][random.usize(..3)];
                let is_finished = matches!(action, Action::Read(_)) || random.bool();
                let end = if is_finished {
                    2 * (source + random.usize(..3)) + 1
                } else {
                    NEVER
                };
                Call {
                    action,
                    start: 2 * source,
                    end,
                    source,
                }
            };
            let register = Register {
                calls: (0..10).map(call).collect(),
                initial: 1,
                states: 4,
                appends: FxHashMap::default(),
            };
            let finds = |repeats| {
                run(Search::new(&register, repeats), usize::MAX, &budget)
                    == Ok(Some(Searched::Found))
            };
            assert!(finds(true) || !finds(false), "seed {seed}");
            refuted += usize::from(!finds(true));
        }
        assert!(refuted > 300);
    }
}
