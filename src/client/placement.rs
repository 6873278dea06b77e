//! Which nodes hold a key. The keys of a space that have the same holders form a *part*.

use std::collections::{BTreeMap, BTreeSet};

/// The holders of each key prefix, as the API gives them.
pub type Placement = BTreeMap<String, Vec<String>>;

/// The holders of a part. `None` means every node.
pub type Holders<'a> = Option<&'a [String]>;

pub fn holders<'a>(placement: &'a Placement, key: &str) -> Holders<'a> {
    // Among the prefixes of one key, the longest sorts last.
    let mut longest_first = placement.iter().rev();
    let found = longest_first.find(|(prefix, _)| key.starts_with(prefix.as_str()));
    found.map(|(_, holders)| holders.as_slice())
}

pub fn parts(placement: &Placement) -> BTreeSet<Holders<'_>> {
    let placed = placement.values().map(|holders| Some(holders.as_slice()));
    placed.chain([None]).collect()
}

pub fn holds(holders: Holders, node: &str) -> bool {
    holders.is_none_or(|names| names.iter().any(|name| name == node))
}
