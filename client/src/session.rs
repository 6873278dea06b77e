//! A session: one sequence of calls, and the token that stands for it in each space.
//!
//! Tokens are opaque, so two of them cannot be merged here. If two calls started from the same
//! token, keeping either answer's would forget the other call. Calls therefore take turns.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// One sequence of calls, in which each call follows all that the earlier ones wrote and read.
///
/// A session reads its own writes and never reads backwards, at any node. It keeps one token for
/// each space. Clones are the same session, and **its calls to one space take turns**. To work in
/// parallel, give each task a [`fork`](Self::fork) or a new session, or go without one.
///
/// ```
/// use ordo_client::Session;
///
/// let session = Session::from_tokens([("causal", "token from an earlier run")]);
/// let saved = serde_json::to_string(&session.tokens())?;
///
/// let tokens: std::collections::BTreeMap<String, String> = serde_json::from_str(&saved)?;
/// assert_eq!(Session::from_tokens(tokens).token("causal"), session.token("causal"));
/// # Ok::<(), serde_json::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Session {
    spaces: Arc<Mutex<BTreeMap<String, Space>>>,
}

#[derive(Debug, Default)]
struct Space {
    token: Option<String>,
    turn: Arc<tokio::sync::Mutex<()>>,
}

impl Session {
    /// A session that has seen nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// A session that goes on from these pairs of a space and its token.
    pub fn from_tokens(
        tokens: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        let session = Self::new();
        for (space, token) in tokens {
            session.spaces().entry(space.into()).or_default().token = Some(token.into());
        }
        session
    }

    /// The latest token for `space`.
    pub fn token(&self, space: &str) -> Option<String> {
        self.spaces().get(space)?.token.clone()
    }

    /// The latest token for each space.
    pub fn tokens(&self) -> BTreeMap<String, String> {
        self.spaces()
            .iter()
            .filter_map(|(name, space)| Some((name.clone(), space.token.clone()?)))
            .collect()
    }

    /// A separate session that follows all that this one has done so far.
    pub fn fork(&self) -> Self {
        Self::from_tokens(self.tokens())
    }

    /// Waits until the earlier calls to `space` have ended.
    pub(crate) async fn turn<'a>(&'a self, space: &'a str) -> Turn<'a> {
        let turn = Arc::clone(&self.spaces().entry(space.to_owned()).or_default().turn);
        Turn {
            session: self,
            space,
            _guard: turn.lock_owned().await,
        }
    }

    fn spaces(&self) -> MutexGuard<'_, BTreeMap<String, Space>> {
        self.spaces.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The sole right to use and replace one space's token.
pub(crate) struct Turn<'a> {
    session: &'a Session,
    space: &'a str,
    _guard: tokio::sync::OwnedMutexGuard<()>,
}

impl Turn<'_> {
    pub fn token(&self) -> Option<String> {
        self.session.token(self.space)
    }

    pub fn advance(&self, token: &str) {
        if let Some(space) = self.session.spaces().get_mut(self.space) {
            space.token = Some(token.to_owned());
        }
    }
}
