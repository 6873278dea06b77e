//! The binary encoding of messages, records and saved states.
//!
//! It has no field names, and numbers an enum's variants by position. A type that is encoded is
//! therefore a storage format: add variants at the end, and change nothing else.

use serde::{Deserialize, Serialize};

use crate::Malformed;

pub(crate) fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    // Measuring first is cheaper than growing the buffer, and an exact fit becomes `Bytes` for free.
    postcard::experimental::serialized_size(value)
        .and_then(|size| postcard::to_io(value, Vec::with_capacity(size)))
        .expect("these types always encode")
}

pub(crate) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Malformed> {
    postcard::from_bytes(bytes).map_err(|error| Malformed::new(format!("cannot decode: {error}")))
}
