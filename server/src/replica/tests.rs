//! No message, record, snapshot frame or token may panic a replica, however it is damaged.
//!
//! Two replicas work together for a while, and all that they write is kept as a corpus. Each case then
//! damages one item of it. `ORDO_CASES` says how many to try.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;

use super::*;

#[derive(Default)]
struct Map(Mutex<BTreeMap<Vec<u8>, Bytes>>);

impl Shelf for Map {
    fn get(&self, key: &[u8]) -> io::Result<Option<Bytes>> {
        Ok(self.0.lock().unwrap().get(key).cloned())
    }

    fn set(&self, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        let mut map = self.0.lock().unwrap();
        map.remove(key);
        map.extend(value.map(|value| (key.to_vec(), Bytes::copy_from_slice(value))));
        Ok(())
    }

    fn scan(&self, prefix: &[u8], visit: &mut Visit<'_>) -> io::Result<()> {
        let map = self.0.lock().unwrap();
        map.iter()
            .filter(|(key, _)| key.starts_with(prefix))
            .try_for_each(|(key, value)| visit(key, value))
    }
}

fn identity(node: usize) -> Identity {
    Identity {
        name: ["a", "b"][node].to_owned(),
        incarnation: NodeId(node as u64 + 1),
    }
}

fn recovery(node: usize, shelf: Arc<Map>) -> Recovery {
    let options = Options {
        me: identity(node),
        peers: [(identity(1 - node).name, String::new())].into(),
        address: None,
        spaces: crate::config::default_spaces(),
        seed: node as u64,
        limits: Limits::default(),
        planted: Planted::default(),
    };
    Recovery::new(options, shelf, false)
}

/// What node `b` stored, received and answered.
#[derive(Clone, Default)]
struct Corpus {
    frames: Vec<Bytes>,
    batches: Vec<Bytes>,
    messages: Vec<Bytes>,
    tokens: Vec<(String, String)>,
}

fn request(number: u64) -> Request {
    let (key, members) = ("key".to_owned(), vec!["member".to_owned()]);
    let contents = Contents {
        value: "value".into(),
        content_type: None,
        ttl_ms: Some(100),
    };
    let write = match number % 7 {
        0 => Write::Add { key, amount: 1 },
        1 => Write::Insert { key, members },
        2 => Write::Remove { key, members },
        3 => Write::Deposit { key, amount: 2 },
        4 => Write::Withdraw { key, amount: 1 },
        kind => Write::Register {
            change: Change {
                key,
                contents: (kind == 5).then_some(contents),
            },
            only_if: Vec::new(),
        },
    };
    let space = ordo_ordering::Ordering::ALL[number as usize % 5].name();
    Request {
        idempotency_key: Some(number.to_string()),
        acks: Acks::All,
        ..Request::new(space, Action::Write(write))
    }
}

fn corpus() -> Corpus {
    let shelves: [Arc<Map>; 2] = Default::default();
    let mut replicas = [0, 1].map(|node| {
        recovery(node, shelves[node].clone())
            .finish(Time::default())
            .unwrap()
    });
    let mut corpus = Corpus::default();
    for round in 0..120 {
        for node in [0, 1] {
            let mut outputs = Vec::new();
            replicas[node].set_time(Time {
                steady_us: round * 10_000,
                wall_ms: round * 10,
            });
            if round % 5 == 0 {
                replicas[node].tick();
            }
            if (40..75).contains(&round) {
                replicas[node].request(round, request(round));
            }
            if round == 119 {
                replicas[node].request_snapshot();
            }
            replicas[node].poll(&mut outputs);
            for output in outputs {
                match output {
                    Output::Append { number, batch } => {
                        corpus.batches.extend((node == 1).then_some(batch));
                        replicas[node].synced(number);
                    }
                    Output::Send { message, .. } => {
                        replicas[1 - node]
                            .receive(&identity(node), &message)
                            .unwrap();
                        corpus.messages.extend((node == 0).then_some(message));
                    }
                    Output::Reply { ticket, reply } => corpus
                        .tokens
                        .extend(reply.session.map(|token| (request(ticket).space, token))),
                    Output::Job(job) if node == 1 => {
                        job.shelve(&*shelves[1]).unwrap();
                        let mut keep = |frame: &[u8]| {
                            corpus.frames.push(Bytes::copy_from_slice(frame));
                            Ok(())
                        };
                        job.frames(&*shelves[1], &mut keep).unwrap();
                    }
                    _ => {}
                }
            }
        }
    }
    corpus
}

fn damage(bytes: &[u8], rng: &mut fastrand::Rng) -> Bytes {
    let mut bytes = bytes.to_vec();
    let at = rng.usize(..bytes.len());
    match rng.u8(..6) {
        0 => bytes.truncate(at),
        1 => bytes[at] = rng.u8(..),
        2 => bytes[at] = rng.u8(..4),
        3 => drop(bytes.remove(at)),
        // The greatest number there is, in place of a small one.
        _ => drop(bytes.splice(at..=at, [0xff; 9].into_iter().chain([1]))),
    }
    bytes.into()
}

/// Lets a replica act on what it has taken in.
fn exercise(replica: &mut Replica) {
    for round in 1..4 {
        let mut outputs = Vec::new();
        replica.set_time(Time {
            steady_us: round * 200_000,
            wall_ms: 0,
        });
        replica.tick();
        (0..5).for_each(|space| replica.request(round * 5 + space, request(round * 5 + space)));
        replica.poll(&mut outputs);
        replica.synced(u64::MAX);
    }
    replica.status();
}

fn try_case(corpus: &Corpus, seed: u64) -> Result<(), RecoveryError> {
    let (mut rng, mut corpus) = (fastrand::Rng::with_seed(seed), corpus.clone());
    let mut recovery = recovery(1, Arc::default());
    let damaged = [&mut corpus.frames, &mut corpus.batches]
        .into_iter()
        .nth(seed as usize % 4);
    if let Some(items) = damaged {
        let index = rng.usize(..items.len());
        items[index] = damage(&items[index], &mut rng);
    }
    if seed % 4 == 1 {
        (1..)
            .zip(&corpus.batches)
            .try_for_each(|(number, batch)| recovery.batch(number, batch))?;
    } else {
        corpus
            .frames
            .iter()
            .try_for_each(|frame| recovery.frame(frame))?;
    }
    let mut replica = recovery.finish(Time::default())?;
    if seed % 4 >= 2 {
        replica.receive(&identity(0), &corpus.messages[0]).unwrap();
        for ticket in 100..130 {
            let message = damage(
                &corpus.messages[rng.usize(..corpus.messages.len())],
                &mut rng,
            );
            let _ = replica.receive(&identity(0), &message);
            // With a good checksum, so that the damage gets past it.
            let (space, token) = &corpus.tokens[rng.usize(..corpus.tokens.len())];
            let token = URL_SAFE_NO_PAD.decode(token).unwrap();
            let body = damage(&token[..token.len() - 4], &mut rng);
            let token =
                URL_SAFE_NO_PAD.encode([&body[..], &crc32fast::hash(&body).to_le_bytes()].concat());
            replica.request(
                ticket,
                Request {
                    space: space.clone(),
                    session: Some(token),
                    ..request(ticket)
                },
            );
        }
    }
    exercise(&mut replica);
    Ok(())
}

#[test]
fn damaged_input_is_refused_or_harmless() {
    let corpus = corpus();
    let cases: u64 = std::env::var("ORDO_CASES").map_or(600, |cases| cases.parse().unwrap());
    let (mut refused, mut panicked) = (0, Vec::new());
    for seed in 0..cases {
        match catch_unwind(AssertUnwindSafe(|| try_case(&corpus, seed))) {
            Ok(result) => refused += u64::from(result.is_err()),
            Err(_) => panicked.push(seed),
        }
    }
    assert!(panicked.is_empty(), "these seeds panic: {panicked:?}");
    assert!(
        0 < refused && refused < cases / 2,
        "{refused} of {cases} were refused"
    );
}
