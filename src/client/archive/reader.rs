//! Checks a backup as its lines go by: a header, objects, and an end that agrees with them.

use std::collections::BTreeMap;

use ordo_client::api::{BACKUP_FORMAT, BackupEnd, BackupLine};

use super::object;
use crate::client::input::json_error;

#[derive(Default)]
pub struct Reader {
    lines: u64,
    checksum: crc32fast::Hasher,
    /// The objects so far, for each space that the header names.
    counts: BTreeMap<String, u64>,
    ended: bool,
}

impl Reader {
    /// Takes the next line, with its line end. No line can be trusted until [`Self::finish`].
    pub fn line(&mut self, bytes: &[u8]) -> Result<BackupLine, String> {
        self.lines += 1;
        if self.ended {
            return Err(self.damaged("something follows its end"));
        }
        let line = serde_json::from_slice(bytes);
        match (&line, self.lines) {
            (Ok(BackupLine::Header(header)), 1) if header.format == BACKUP_FORMAT => {
                self.counts = header.spaces.keys().map(|name| (name.clone(), 0)).collect();
            }
            (Ok(BackupLine::Header(header)), 1) => {
                let format = header.format;
                return Err(format!(
                    "the backup has format {format}, and this release reads format {BACKUP_FORMAT}"
                ));
            }
            (_, 1) => {
                return Err("this is not a backup as `ordo backup` writes it; for a file from `ordo export`, use `ordo import`".into());
            }
            (Ok(BackupLine::End(end)), _) => self.end(end)?,
            (Ok(line), _) => match object(line).and_then(|(space, _)| self.counts.get_mut(space)) {
                Some(count) => *count += 1,
                None => return Err(self.damaged("it is no object of the spaces in the header")),
            },
            (Err(_), _) if !bytes.ends_with(b"\n") => return Err(self.cut_short()),
            (Err(_), _) => {}
        }
        self.checksum.update(bytes);
        line.map_err(|error| self.damaged(&json_error(&error)))
    }

    /// How many lines there have been.
    pub fn lines(&self) -> u64 {
        self.lines
    }

    pub fn finish(self) -> Result<(), String> {
        if self.ended {
            Ok(())
        } else {
            Err(self.cut_short())
        }
    }

    fn end(&mut self, end: &BackupEnd) -> Result<(), String> {
        let filled = |(_, count): &(&String, &u64)| **count > 0;
        if end.crc32 != self.checksum.clone().finalize() {
            return Err("the backup is damaged: its checksum is wrong, so it has been changed since it was made".into());
        }
        if !(end.counts.iter().filter(filled)).eq(self.counts.iter().filter(filled)) {
            return Err(self.damaged("the counts are not those of its objects"));
        }
        self.ended = true;
        Ok(())
    }

    fn damaged(&self, reason: &str) -> String {
        format!("the backup is damaged at line {}: {reason}", self.lines)
    }

    fn cut_short(&self) -> String {
        format!("the backup is cut short at line {}", self.lines)
    }
}
