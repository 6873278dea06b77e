//! The binary encoding of records, messages and snapshots.
//!
//! It has no field names, and numbers an enum's variants by position. A type that is encoded is
//! therefore a storage format: add variants at the end, and change nothing else.

use ordo_ordering::Malformed;
use serde::{Deserialize, Serialize, Serializer};

/// Bytes that are encoded in one copy and decoded in none.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Raw<'a>(pub &'a [u8]);

impl Serialize for Raw<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

pub fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    // Measuring first is cheaper than growing the buffer, and an exact fit becomes `Bytes` for free.
    let size = postcard::experimental::serialized_size(value).unwrap_or_default();
    let mut buffer = Vec::with_capacity(size);
    append(value, &mut buffer);
    buffer
}

pub fn append<T: Serialize>(value: &T, buffer: &mut Vec<u8>) {
    postcard::to_io(value, buffer).expect("these types always encode");
}

pub fn decode<'a, T: Deserialize<'a>>(mut bytes: &'a [u8]) -> Result<T, Malformed> {
    take(&mut bytes)
}

/// Decodes one value from the front of `bytes`.
pub fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T, Malformed> {
    let (value, rest) = postcard::take_from_bytes(bytes)
        .map_err(|error| Malformed::new(format!("cannot decode: {error}")))?;
    *bytes = rest;
    Ok(value)
}
