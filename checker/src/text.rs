//! Turns a file as people save it into plain text.
//!
//! UTF-8, UTF-16 and UTF-32 are recognised, with or without a byte-order mark, and CRLF and CR
//! become LF, so line numbers match what an editor shows. Legacy code pages are left out: they
//! cannot be told apart, so they get an error that names the line.

use std::borrow::Cow;

/// A file that is not text in a known encoding.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: the text is not valid {encoding}; save the file as UTF-8")]
#[non_exhaustive]
pub struct DecodeError {
    /// The first line that cannot be read, counted from 1.
    pub line: usize,
    /// The encoding that the start of the file suggested.
    pub encoding: &'static str,
}

/// Decodes a text file. Plain UTF-8 with LF line ends is not copied.
///
/// ```
/// assert_eq!(ordo_checker::text::decode(b"\xff\xfea\0\r\0\n\0").unwrap(), "a\n");
/// ```
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, DecodeError> {
    let mut text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    // Files that were joined end to end carry a mark at the start of each part.
    if text.contains('\u{feff}') {
        text = text
            .trim_start_matches('\u{feff}')
            .replace("\n\u{feff}", "\n")
            .into();
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n").into();
    }
    Ok(text)
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, DecodeError> {
    std::str::from_utf8(bytes)
        .map(Cow::Borrowed)
        .map_err(|error| error_after(&bytes[..error.valid_up_to()], "UTF-8"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, DecodeError> {
    let (units, rest) = bytes.as_chunks();
    let characters = char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok);
    collect(characters, rest, "UTF-16")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<Cow<'static, str>, DecodeError> {
    let (units, rest) = bytes.as_chunks();
    collect(
        units.iter().copied().map(unit).map(char::from_u32),
        rest,
        "UTF-32",
    )
}

fn collect(
    characters: impl Iterator<Item = Option<char>>,
    left_over: &[u8],
    encoding: &'static str,
) -> Result<Cow<'static, str>, DecodeError> {
    let mut text = String::new();
    for character in characters.chain(left_over.first().map(|_| None)) {
        let character = character.ok_or_else(|| error_after(text.as_bytes(), encoding))?;
        text.push(character);
    }
    Ok(text.into())
}

fn error_after(good: &[u8], encoding: &'static str) -> DecodeError {
    let line = 1 + good.iter().filter(|&&byte| byte == b'\n').count();
    DecodeError { line, encoding }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}a é\r\n😀\rb\n");
            let encoded: [Vec<u8>; 5] = [
                text.bytes().collect(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars()
                    .flat_map(|c| u32::from(c).to_le_bytes())
                    .collect(),
                text.chars()
                    .flat_map(|c| u32::from(c).to_be_bytes())
                    .collect(),
            ];
            for bytes in encoded {
                assert_eq!(decode(&bytes).unwrap(), "a é\n😀\nb\n");
            }
        }
    }

    #[test]
    fn damage_is_reported_with_its_line() {
        assert_eq!(decode(b"a\ncaf\xe9\n").unwrap_err().line, 2);
        assert_eq!(decode(b"\xff\xfea\0\n\0b").unwrap_err().line, 2);
    }
}
