//! Requests about data, in a session that a file can carry from one command to the next.
//!
//! The file is locked for one request at a time. Commands that share it thus take turns, as the
//! calls of a session must, and two of them can still stand in one pipeline.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read as _, Seek as _, Write as _};
use std::path::{Path, PathBuf};

use ordo_client::api::Written;
use ordo_client::{Acks, Client, Error, Session};

use super::connection::Connection;
use super::failure::{Failure, Result};
use super::output;
use crate::files::blame;

#[derive(clap::Args)]
#[group(id = "session_options")]
pub struct Options {
    #[command(flatten)]
    pub connection: Connection,
    /// Keep the session in this file, so that the next command follows this one at any node
    #[arg(long, env = "ORDO_SESSION", value_name = "FILE", global = true)]
    session: Option<PathBuf>,
}

impl Options {
    pub fn open(&self) -> Result<Caller> {
        Ok(Caller {
            client: self.connection.client()?,
            file: self.session.clone(),
            json: self.connection.json,
        })
    }
}

/// The options of every single write.
#[derive(clap::Args)]
pub struct WriteOptions {
    /// How many replicas must have the write on disk: a number, `majority` or `all`
    #[arg(long, default_value = "1")]
    pub acks: Acks,
    /// A name for the write: repeats within five minutes take effect once
    #[arg(long, value_name = "NAME")]
    pub idempotency_key: Option<String>,
}

/// Sets [`WriteOptions`] on any kind of write.
macro_rules! with_options {
    ($options:expr, $write:expr) => {{
        let write = $write.acks($options.acks);
        match &$options.idempotency_key {
            Some(key) => write.idempotency_key(key),
            None => write,
        }
    }};
}
pub(super) use with_options;

/// The options of every read.
#[derive(clap::Args)]
pub struct ReadOptions {
    /// In a total space, read one replica without coordination; it may be stale
    #[arg(long)]
    local: bool,
}

impl ReadOptions {
    pub fn on<T>(&self, read: ordo_client::call::Read<T>) -> ordo_client::call::Read<T> {
        if self.local { read.local() } else { read }
    }

    pub fn on_list(&self, list: ordo_client::call::List) -> ordo_client::call::List {
        if self.local { list.local() } else { list }
    }
}

pub struct Caller {
    pub client: Client,
    pub json: bool,
    file: Option<PathBuf>,
}

impl Caller {
    /// Makes one call in the session.
    pub async fn call<T, C>(&self, call: impl FnOnce(&Client) -> C) -> Result<T>
    where
        C: IntoFuture<Output = std::result::Result<T, Error>>,
    {
        Ok(self.in_session(call).await??)
    }

    /// Makes one write, and says how to repeat it if its outcome is unknown.
    pub async fn try_write<T, C>(&self, call: impl FnOnce(&Client) -> C) -> Result<T>
    where
        C: IntoFuture<Output = std::result::Result<T, Error>>,
    {
        self.in_session(call).await?.map_err(|error| match &error {
            Error::OutcomeUnknown {
                idempotency_key: Some(key),
                ..
            } => Failure::from(error.clone()).and(format!(
                "To repeat it safely within five minutes, add --idempotency-key {key}"
            )),
            _ => error.into(),
        })
    }

    /// Makes one write and reports it.
    pub async fn write<C>(&self, call: impl FnOnce(&Client) -> C) -> Result
    where
        C: IntoFuture<Output = std::result::Result<Written, Error>>,
    {
        let written = self.try_write(call).await?;
        output::confirm(self.json, &written, |out| {
            let Written { update, class, .. } = &written;
            let repeat = if written.repeated { ", repeated" } else { "" };
            writeln!(out, "ok (update {update}, class {class}{repeat})")
        })
    }

    async fn in_session<C: IntoFuture>(
        &self,
        call: impl FnOnce(&Client) -> C,
    ) -> Result<C::Output> {
        let Some(path) = &self.file else {
            return Ok(call(&self.client).await);
        };
        let (mut file, session) = load(path).map_err(|error| blame(path, error))?;
        let result = call(&self.client.with_session(session.clone())).await;
        // The exit code must go on telling the truth about the request.
        if let Err(error) = save(&mut file, &session) {
            let error = blame(path, error);
            output::note(format_args!("ordo: the session was not saved: {error}"));
        }
        Ok(result)
    }
}

fn load(path: &Path) -> io::Result<(File, Session)> {
    let mut file = File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)?;
    if !file.metadata()?.is_file() {
        return Err(io::Error::other("a session needs an ordinary file"));
    }
    file.lock()?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    if bytes.trim_ascii().is_empty() {
        return Ok((file, Session::new()));
    }
    let Ok(Saved { tokens }) = serde_json::from_slice(&bytes) else {
        return Err(io::Error::other(
            "this is not a session file; name another, or delete it to start a new session",
        ));
    };
    Ok((file, Session::from_tokens(tokens)))
}

/// Writes in place, since the lock belongs to this file and not to its name.
fn save(file: &mut File, session: &Session) -> io::Result<()> {
    let tokens = session.tokens();
    let text = serde_json::to_string(&Saved { tokens })? + "\n";
    file.rewind()?;
    file.write_all(text.as_bytes())?;
    file.set_len(text.len() as u64)
}

#[derive(serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    tokens: BTreeMap<String, String>,
}
