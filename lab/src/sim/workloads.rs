//! What each kind of client asks for, and how the answer reads in a history.

use ordo_ordering::{Ordering, UpdateId};
use ordo_server::replica::{
    Action, Answer, Change, Compare, Contents, List, Op, Read, Step, Test, Txn, Value as Version,
    Write,
};
use serde_json::{Value, json};

use super::world::World;
use crate::suite::{BATCH_KEYS, Workload, whole_batch};

/// How many keys of each prefix a workload uses.
pub const KEYS: usize = 3;

pub struct Call {
    pub f: &'static str,
    pub key: String,
    pub value: Value,
    pub action: Action,
    /// Whether it is retried under one idempotency key until its outcome is known.
    pub insists: bool,
}

/// What a client has learned that its next call may use.
#[derive(Default)]
pub struct Memory {
    /// A register that it has read, with the version and value.
    read: Option<(String, Option<UpdateId>, Value)>,
    /// A key that it has just put with a time to live.
    leased: Option<String>,
}

pub fn put(key: &str, value: u64, ttl_ms: Option<u64>) -> Change {
    let contents = Contents {
        value: value.to_string().into(),
        content_type: None,
        ttl_ms,
    };
    Change {
        key: key.to_owned(),
        contents: Some(contents),
    }
}

pub fn read_of(workload: Workload, key: &str) -> Read {
    match workload {
        Workload::Counter => Read::Counter(key.to_owned()),
        Workload::Set => Read::Set(key.to_owned()),
        Workload::Bank => Read::Account(key.to_owned()),
        _ => Read::Register(key.to_owned()),
    }
}

fn plain(version: Option<&Version>) -> Value {
    version.map_or(Value::Null, |version| {
        let text = String::from_utf8_lossy(&version.contents.value);
        text.parse::<u64>()
            .map_or_else(|_| text.into(), Value::from)
    })
}

/// A read's answer, as a history has it.
pub fn shown(answer: &Answer) -> Value {
    match answer {
        Answer::Value(version) => plain(version.as_ref()),
        Answer::Number(number) => json!(number),
        Answer::Members(members) => json!(members),
        Answer::Listing(listing) => whole_batch(
            listing
                .entries
                .iter()
                .map(|(_, it)| plain(it.as_ref()))
                .collect(),
        ),
        other => format!("{other:?}").into(),
    }
}

impl Call {
    fn write(f: &'static str, key: &str, value: impl Into<Value>, write: Write) -> Self {
        let insists = matches!(
            write,
            Write::Add { .. }
                | Write::Deposit { .. }
                | Write::Withdraw { .. }
                | Write::Transfer { .. }
        );
        Self {
            f,
            key: key.to_owned(),
            value: value.into(),
            action: Action::Write(write),
            insists,
        }
    }

    fn change(
        f: &'static str,
        value: impl Into<Value>,
        change: Change,
        only_if: Vec<Compare>,
    ) -> Self {
        Self::write(
            f,
            &change.key.clone(),
            value,
            Write::Register { change, only_if },
        )
    }
}

impl World {
    /// The start of a key for each placement, and for none.
    pub fn prefixes(&self) -> Vec<String> {
        self.plan
            .space
            .placement
            .keys()
            .cloned()
            .chain([String::new()])
            .collect()
    }

    pub fn draw_call(&mut self, client: usize) -> Call {
        let workload = self.clients[client].workload;
        let prefix = self.rng.choice(self.prefixes()).unwrap_or_default();
        let [key, other] =
            [(); 2].map(|()| format!("{prefix}{workload}/{}", self.rng.usize(..KEYS)));
        let (fresh, amount, space) = (self.fresh_number(), self.rng.i64(1..50), &self.plan.space);
        let has_cas = space.ordering == Ordering::Total || space.total.contains(&Op::Put);
        let has_withdrawals = matches!(space.ordering, Ordering::Significant | Ordering::Total);
        let member = if self.rng.bool() {
            format!("shared{}", fresh % 3)
        } else {
            fresh.to_string()
        };
        let members = vec![member.clone()];
        match (workload, self.rng.u8(..10)) {
            (Workload::Ttl, _) => self.draw_lease(client, &prefix, fresh),
            (Workload::Txn, _) => self.draw_txn([key, other]),
            (Workload::Batch, _) => self.draw_batch(key, fresh),
            (Workload::Register, 0..4) if has_cas && self.clients[client].memory.read.is_some() => {
                self.draw_cas(client, fresh)
            }
            (Workload::Register, 4..6) => Call::change(
                "delete",
                Value::Null,
                Change {
                    key,
                    contents: None,
                },
                Vec::new(),
            ),
            (Workload::Register, 6..8) | (Workload::Session, 0..4) => {
                Call::change("write", fresh, put(&key, fresh, None), Vec::new())
            }
            (Workload::Counter, 0..7) => Call::write(
                "add",
                &key.clone(),
                amount - 20,
                Write::Add {
                    key,
                    amount: amount - 20,
                },
            ),
            (Workload::Set, 0..5) => {
                Call::write("add", &key.clone(), member, Write::Insert { key, members })
            }
            (Workload::Set, 5..8) => Call::write(
                "remove",
                &key.clone(),
                member,
                Write::Remove { key, members },
            ),
            (Workload::Bank, 0..3) if has_withdrawals => Call::write(
                "withdraw",
                &key.clone(),
                amount,
                Write::Withdraw { key, amount },
            ),
            (Workload::Bank, 3..5) if has_withdrawals && key != other => {
                let value = json!({"to": other, "amount": amount});
                Call::write(
                    "transfer",
                    &key.clone(),
                    value,
                    Write::Transfer {
                        key,
                        to: other,
                        amount,
                    },
                )
            }
            (Workload::Bank, 0..8) => Call::write(
                "deposit",
                &key.clone(),
                amount,
                Write::Deposit { key, amount },
            ),
            _ => Call {
                f: "read",
                value: Value::Null,
                action: Action::Read(read_of(workload, &key)),
                key,
                insists: false,
            },
        }
    }

    fn draw_cas(&mut self, client: usize, fresh: u64) -> Call {
        let (key, version, old) = self.clients[client].memory.read.take().unwrap_or_default();
        let test = version.map_or(Test::Exists(false), |version| {
            Test::EtagIn(vec![version.to_string()])
        });
        let call = Call::change(
            "cas",
            json!([old, fresh]),
            put(&key, fresh, None),
            vec![Compare { key, test }],
        );
        Call {
            insists: true,
            ..call
        }
    }

    fn draw_txn(&mut self, keys: [String; 2]) -> Call {
        let (mut txn, mut steps) = (Txn::default(), Vec::new());
        for key in keys.iter().cycle().take(3) {
            if self.rng.bool() {
                txn.then.push(Step::Get(key.clone()));
                steps.push(json!(["r", key, null]));
            } else {
                let fresh = self.fresh_number();
                txn.then.push(Step::Change(put(key, fresh, None)));
                steps.push(json!(["w", key, fresh]));
            }
        }
        Call {
            insists: true,
            ..Call::write("txn", &keys[0], steps, Write::Txn(txn))
        }
    }

    /// Writes one value to all the keys of a group, or lists them.
    fn draw_batch(&mut self, group: String, fresh: u64) -> Call {
        if self.rng.bool() {
            let step = |index| Step::Change(put(&format!("{group}/{index}"), fresh, None));
            let txn = Txn {
                then: (0..BATCH_KEYS).map(step).collect(),
                ..Txn::default()
            };
            return Call::write("write", &group, fresh, Write::Txn(txn));
        }
        let list = List {
            prefix: group.clone(),
            after: None,
            limit: BATCH_KEYS,
            values: true,
            part: self.plan.space.holders(&group).cloned(),
        };
        Call {
            f: "read",
            key: group,
            value: Value::Null,
            action: Action::Read(Read::List(list)),
            insists: false,
        }
    }

    /// Puts a new key with a time to live, or now and then puts the last one again with none.
    fn draw_lease(&mut self, client: usize, prefix: &str, fresh: u64) -> Call {
        if let Some(key) = self.clients[client]
            .memory
            .leased
            .take()
            .filter(|_| self.rng.bool())
        {
            self.leases.doubt(&key);
            return Call::change("refresh", fresh, put(&key, fresh, None), Vec::new());
        }
        let (key, ttl_ms) = (format!("{prefix}lease/{fresh}"), self.rng.u64(1..400));
        self.leases.begin(&key, self.now_us, ttl_ms);
        Call::change("lease", fresh, put(&key, fresh, Some(ttl_ms)), Vec::new())
    }

    /// The value for the history of a call that succeeded.
    pub fn result(&mut self, client: usize, call: &Call, answer: Answer) -> Value {
        let memory = &mut self.clients[client].memory;
        match (call.f, &answer) {
            ("read", Answer::Value(found)) => {
                memory.read = Some((
                    call.key.clone(),
                    found.as_ref().map(|it| it.version),
                    shown(&answer),
                ))
            }
            ("lease", _) => memory.leased = Some(call.key.clone()),
            ("refresh", _) => self.leases.refreshed(&call.key),
            _ => {}
        }
        let Answer::Written(written) = answer else {
            return shown(&answer);
        };
        let mut value = call.value.clone();
        let steps = value
            .as_array_mut()
            .filter(|_| call.f == "txn")
            .into_iter()
            .flatten();
        for (step, read) in steps.filter(|step| step[0] == "r").zip(&written.reads) {
            step[2] = plain(read.as_ref());
        }
        value
    }
}
