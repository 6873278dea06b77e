//! Which spaces a node serves, and how each is ordered.

pub mod duration;
mod file;
mod space;
mod text;

use std::collections::BTreeMap;

use ordo_ordering::Ordering;

pub use duration::{DurationError, duration};
pub use file::{ConfigError, load};
pub use space::{Concurrent, SpaceConfig};
pub use text::read_text;

/// What [`is_name`] asks, for messages.
pub const NAME_RULE: &str = "use 1 to 64 letters, digits, `-` and `_`";

/// Whether a space or a node may have this name.
pub fn is_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    (1..=64).contains(&name.len()) && name.bytes().all(is_allowed)
}

/// The spaces of a node, by name.
pub type Spaces = BTreeMap<String, SpaceConfig>;

/// One space for each ordering, named after it.
pub fn default_spaces() -> Spaces {
    let space = |&ordering: &Ordering| (ordering.name().to_owned(), SpaceConfig::new(ordering));
    Ordering::ALL.iter().map(space).collect()
}
