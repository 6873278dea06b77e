//! What the benchmark asks for, and the bytes of each request.

use std::io::Write;

use super::{Endpoint, Mix, Operation};

/// Every key of the benchmark starts with this, so that it stays clear of a cluster's own data.
pub(super) const PREFIX: &str = "bench/";
/// What filling puts in an account. Each withdrawal takes 1.
const FUNDS: u64 = 1_000_000_000;

/// How many keys there are, and how a request picks one.
#[derive(Clone, Copy, Debug)]
pub enum Keys {
    /// Any of them, with equal chances.
    Random(u64),
    /// One after another.
    InTurn(u64),
}

impl Keys {
    pub(super) fn count(self) -> u64 {
        let (Self::Random(count) | Self::InTurn(count)) = self;
        count.max(1)
    }
}

/// The requests of a load.
#[derive(Clone, Debug)]
pub struct Requests {
    /// The space that they go to.
    pub space: String,
    /// What they do.
    pub mix: Mix,
    /// What they do it to.
    pub keys: Keys,
    /// The size of a put's value.
    pub value_bytes: usize,
    /// Whether each connection is a session that carries its token.
    pub sessions: bool,
}

impl Requests {
    pub(super) fn filling(&self, filler: Operation) -> Self {
        Self {
            mix: filler.into(),
            keys: Keys::InTurn(self.keys.count()),
            sessions: false,
            ..self.clone()
        }
    }

    /// Writes the request with this number into `out`, in place of what was there.
    pub(super) fn write(
        &self,
        out: &mut Vec<u8>,
        number: u64,
        to: &Endpoint,
        token: &[u8],
        random: &mut fastrand::Rng,
    ) -> Operation {
        let operation = self.mix.pick(random);
        let (key, deposit) = match self.keys {
            Keys::Random(_) => (random.u64(..self.keys.count()), 1),
            Keys::InTurn(_) => (number % self.keys.count(), FUNDS),
        };
        let (route, query, json) = match operation {
            Operation::Put => ("PUT /v1/kv", "", None),
            Operation::Get => ("GET /v1/kv", "", None),
            Operation::LocalGet => ("GET /v1/kv", "?read=local", None),
            Operation::Add => ("POST /v1/counters", "", Some(("add", 1))),
            Operation::Deposit => ("POST /v1/accounts", "", Some(("deposit", deposit))),
            Operation::Withdraw => ("POST /v1/accounts", "", Some(("withdraw", 1))),
        };
        let json = json.map(|(name, amount)| format!("{{\"{name}\":{amount}}}"));
        let body_bytes = match operation {
            Operation::Put => Some(self.value_bytes),
            _ => json.as_ref().map(String::len),
        };
        out.clear();
        // Writing to memory cannot fail.
        let _ = write!(out, "{route}/{}/{PREFIX}{key:08}{query}", self.space);
        to.finish_head(out, if self.sessions { token } else { &[] }, body_bytes);
        if let Some(json) = json {
            out.extend_from_slice(json.as_bytes());
        } else if let Some(value_bytes) = body_bytes {
            let start = out.len();
            out.resize(start + value_bytes, 0);
            random.fill(&mut out[start..]);
        }
        operation
    }
}
