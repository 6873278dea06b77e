//! What can be wrong with a data directory.

use std::io;

/// Why a data directory cannot be used. Each message reads on from "the data directory D".
#[derive(Debug, thiserror::Error)]
pub enum StorageError {
    /// Another process holds its lock.
    #[error("is in use by another process; stop that one, or give this node another --data")]
    Locked,
    /// It belongs to the node of this name.
    #[error("belongs to the node `{0}`; start it with --id {0}, or give this node another --data")]
    OtherNode(String),
    /// A file is in a format that this release does not know.
    #[error("has `{file}` in format version {version}; use the release of Ordo that wrote it")]
    Version {
        /// The file's name.
        file: String,
        /// The version that it starts with.
        version: u32,
    },
    /// A file is not as it was synced.
    #[error(
        "is damaged, so nothing is served from it: `{file}` {problem}. To recover, empty the \
         directory and start the node again: it rejoins and copies the data from its peers. \
         Without peers, restore a backup"
    )]
    Damaged {
        /// The file's name.
        file: String,
        /// What is wrong with it.
        problem: String,
    },
    /// The replica does not accept what is stored.
    #[error("cannot be used: {0}")]
    Refused(String),
    /// The operating system reported an error.
    #[error("cannot be read or written: {0}")]
    Io(#[from] io::Error),
}

impl StorageError {
    pub(super) fn damaged(file: &str, problem: impl Into<String>) -> Self {
        Self::Damaged {
            file: file.to_owned(),
            problem: problem.into(),
        }
    }
}
