//! Reads a small text file as people save it: UTF-8 or UTF-16, with any line ends.
//!
//! Legacy code pages are left out. They cannot be told apart, so they get an error.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MAX_FILE_BYTES: u64 = 1 << 20;

/// The text of a file, without a byte-order mark and with LF line ends.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("the file is larger than 1 MiB"));
    }
    decode(&bytes)
}

fn decode(bytes: &[u8]) -> io::Result<String> {
    let (encoding, mark_bytes) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] | [0, 0, ..] => {
            return Err(io::Error::other(
                "the file is UTF-32 or not text; save it as UTF-8",
            ));
        }
        [1..=0x7f, 0, ..] => (UTF_16LE, 0),
        [0, 1..=0x7f, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(bytes).unwrap_or((UTF_8, 0)),
    };
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark_bytes..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        let is_bad = |line: &str| line.contains(char::REPLACEMENT_CHARACTER);
        let line = text.lines().position(is_bad).unwrap_or(0) + 1;
        return Err(io::Error::other(format!(
            "line {line} is not valid {}; save the file as UTF-8",
            encoding.name()
        )));
    }
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_way_to_save_a_file_gives_the_same_text() {
        let text = "a = \"é\"\nb = 1\n";
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        for line_end in ["\n", "\r\n", "\r"] {
            for mark in ["", "\u{feff}"] {
                let saved = format!("{mark}{}", text.replace('\n', line_end));
                assert_eq!(decode(saved.as_bytes()).unwrap(), text);
                assert_eq!(decode(&utf16(&saved, u16::to_le_bytes)).unwrap(), text);
                assert_eq!(decode(&utf16(&saved, u16::to_be_bytes)).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let error = decode(b"a = 1\r\nb = \"\xe9\"\r\n").unwrap_err();
        assert!(error.to_string().starts_with("line 2 is not valid UTF-8"));
    }
}
