//! Which spaces a node serves, and how each is ordered.

mod space;

use std::collections::BTreeMap;

use ordo_ordering::Ordering;

pub use space::{Concurrent, SpaceConfig};

/// The spaces of a node, by name.
pub type Spaces = BTreeMap<String, SpaceConfig>;

/// One space for each ordering, named after it.
pub fn default_spaces() -> Spaces {
    let space = |&ordering: &Ordering| (ordering.name().to_owned(), SpaceConfig::new(ordering));
    Ordering::ALL.iter().map(space).collect()
}
