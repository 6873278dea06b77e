//! Mazurkiewicz traces: words that are equal up to swaps of adjacent independent letters.
//!
//! Two words are the same trace exactly if they hold the same letters equally often and put every
//! dependent pair in the same order. The dependence relation is a symmetric function that the caller
//! supplies. A letter always depends on itself, whatever that function says.
//!
//! ```
//! use ordo_checker::traces;
//!
//! let dependent = |x: &char, y: &char| *x == 'c' || *y == 'c';
//! assert!(traces::equivalent(&['a', 'b', 'c'], &['b', 'a', 'c'], dependent));
//! assert_eq!(traces::foata(&['b', 'a', 'c'], dependent), [vec!['a', 'b'], vec!['c']]);
//! ```

use std::collections::{BTreeMap, VecDeque};
use std::hash::Hash;

use rustc_hash::FxHashMap;

/// Why two words are not the same trace. Positions count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Difference {
    /// The right word has no match for the letter at this position of the left word.
    OnlyLeft(usize),
    /// The left word has no match for the letter at this position of the right word.
    OnlyRight(usize),
    /// The letters at these positions of the left word are dependent, and the right word has them
    /// the other way round.
    Swapped(usize, usize),
}

/// Whether two words are the same trace.
pub fn equivalent<T: Eq + Hash>(
    left: &[T],
    right: &[T],
    dependent: impl FnMut(&T, &T) -> bool,
) -> bool {
    difference(left, right, dependent).is_none()
}

/// The first reason why two words are different traces, if there is one.
///
/// It sorts the left word into the order of the right by adjacent swaps, so the cost is the length
/// plus the number of independent pairs that the words order differently.
pub fn difference<T: Eq + Hash>(
    left: &[T],
    right: &[T],
    mut dependent: impl FnMut(&T, &T) -> bool,
) -> Option<Difference> {
    // Equal letters never swap, so the nth occurrence on the left is the nth on the right.
    let mut first_unmatched = FxHashMap::default();
    let mut next_occurrence = vec![None; right.len()];
    for (position, letter) in right.iter().enumerate().rev() {
        next_occurrence[position] = first_unmatched.insert(letter, Some(position)).flatten();
    }
    let mut targets = Vec::with_capacity(left.len());
    for (position, letter) in left.iter().enumerate() {
        let slot = first_unmatched.entry(letter).or_default();
        let Some(target) = *slot else {
            return Some(Difference::OnlyLeft(position));
        };
        *slot = next_occurrence[target];
        targets.push(target);
    }
    if let Some(position) = first_unmatched.into_values().flatten().min() {
        return Some(Difference::OnlyRight(position));
    }

    let mut sorted: Vec<usize> = Vec::with_capacity(left.len());
    for later in 0..left.len() {
        let mut slot = sorted.len();
        while slot > 0 && targets[sorted[slot - 1]] > targets[later] {
            slot -= 1;
            if dependent(&left[sorted[slot]], &left[later]) {
                return Some(Difference::Swapped(sorted[slot], later));
            }
        }
        sorted.insert(slot, later);
    }
    None
}

/// The Foata normal form: steps of independent letters, each letter in the earliest step that it
/// can be in, and each step sorted. The cost is the length times the size of the alphabet.
pub fn foata<T: Ord + Clone>(word: &[T], mut dependent: impl FnMut(&T, &T) -> bool) -> Vec<Vec<T>> {
    let mut steps: Vec<Vec<T>> = Vec::new();
    let mut last_step: BTreeMap<&T, usize> = BTreeMap::new();
    for letter in word {
        let blockers = last_step
            .iter()
            .filter(|&(&other, _)| other == letter || dependent(other, letter));
        let step = blockers.map(|(_, step)| step + 1).max().unwrap_or(0);
        if step == steps.len() {
            steps.push(Vec::new());
        }
        steps[step].push(letter.clone());
        last_step.insert(letter, step);
    }
    steps.iter_mut().for_each(|step| step.sort());
    steps
}

/// The lexicographic normal form: the least word of the trace.
pub fn lexicographic<T: Ord + Clone>(
    word: &[T],
    mut dependent: impl FnMut(&T, &T) -> bool,
) -> Vec<T> {
    let mut waiting: BTreeMap<&T, VecDeque<usize>> = BTreeMap::new();
    for (position, letter) in word.iter().enumerate() {
        waiting.entry(letter).or_default().push_back(position);
    }
    let mut least = Vec::with_capacity(word.len());
    loop {
        let heads = || {
            waiting
                .values()
                .filter_map(|positions| positions.front().copied())
        };
        let free = heads().find(|&head| {
            !heads().any(|other| other < head && dependent(&word[other], &word[head]))
        });
        let Some(position) = free else {
            return least;
        };
        waiting.entry(&word[position]).or_default().pop_front();
        least.push(word[position].clone());
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn all_agree_with_the_closure_under_swaps() {
        for seed in 0..2000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let table = random.u16(..);
            let dependent = |x: &u8, y: &u8| table >> (x.min(y) * 4 + x.max(y)) & 1 == 1;
            let word: Vec<u8> = (0..random.usize(..6)).map(|_| random.u8(..4)).collect();
            let mut class = BTreeSet::from([word.clone()]);
            let mut pending = vec![word.clone()];
            while let Some(next) = pending.pop() {
                for at in (1..next.len()).filter(|&at| !dependent(&next[at - 1], &next[at])) {
                    let mut swapped = next.clone();
                    swapped.swap(at - 1, at);
                    if class.insert(swapped.clone()) {
                        pending.push(swapped);
                    }
                }
            }
            let mut other = word.clone();
            random.shuffle(&mut other);
            match random.u8(..8) {
                0 => other.push(0),
                1 => other.truncate(2),
                _ => {}
            }
            let same = class.contains(&other);
            assert_eq!(equivalent(&word, &other, dependent), same, "seed {seed}");
            assert_eq!(
                foata(&word, dependent) == foata(&other, dependent),
                same,
                "seed {seed}"
            );
            assert_eq!(
                Some(&lexicographic(&word, dependent)),
                class.first(),
                "seed {seed}"
            );
        }
    }
}
