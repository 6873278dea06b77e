//! Values in JSON: `value` if the bytes are UTF-8, and otherwise `value_base64`.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;

use super::{Code, Problem};

/// The fields `value` and `value_base64` for these bytes. Exactly one is set.
pub fn encode_value(bytes: &[u8]) -> (Option<String>, Option<String>) {
    match std::str::from_utf8(bytes) {
        Ok(text) => (Some(text.to_owned()), None),
        Err(_) => (None, Some(STANDARD.encode(bytes))),
    }
}

/// The bytes that the fields `value` and `value_base64` stand for, or `None` if neither is set.
pub fn decode_value(text: Option<&str>, base64: Option<&str>) -> Result<Option<Bytes>, Problem> {
    match (text, base64) {
        (None, None) => Ok(None),
        (Some(text), None) => Ok(Some(Bytes::copy_from_slice(text.as_bytes()))),
        (None, Some(base64)) => match STANDARD.decode(base64) {
            Ok(bytes) => Ok(Some(bytes.into())),
            Err(error) => Err(Problem::new(
                Code::InvalidBody,
                format!("`value_base64` must be standard, padded base64: {error}"),
            )),
        },
        (Some(_), Some(_)) => Err(Problem::new(
            Code::InvalidBody,
            "give either `value` or `value_base64`, not both",
        )),
    }
}
