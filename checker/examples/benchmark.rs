//! Times the checks on large valid inputs.
//!
//! `cargo run --release -p ordo-checker --example benchmark -- [OPERATIONS] [FILE]`
//!
//! The histories come from 16 clients on 1,000 keys of a simulated linearizable store. With a FILE,
//! the first of them is saved there instead, to time `ordo check` on it.

use std::error::Error;
use std::time::Instant;

use fastrand::Rng;
use ordo_checker::delivery::{Log, Logs, Property, Update, UpdateId};
use ordo_checker::{Event, History, Kind, Model, Options, Verdict, check};
use serde_json::{Value, json};

const CLIENTS: usize = 16;
const KEYS: usize = 1000;

#[derive(Clone, Copy, Debug)]
enum Workload {
    UniqueValues,
    /// One write in a thousand has an unknown outcome, and its client is replaced.
    CrashingClients,
    FiveValuesWithCas,
    Transactions,
}

/// Each step moves one client on: it invokes, takes effect, or returns.
fn history(workload: Workload, operations: usize) -> History {
    let mut random = Rng::with_seed(1);
    let (mut history, mut store) = (History::new(), vec![Value::Null; KEYS]);
    let mut clients: Vec<(u64, Option<Event>)> =
        (0..CLIENTS as u64).map(|process| (process, None)).collect();
    let mut time_ns = 0;
    while history.events().len() < 2 * operations {
        time_ns += random.u64(1..20_000);
        let (process, open) = &mut clients[random.usize(..CLIENTS)];
        match open.take() {
            None => {
                let event = invocation(workload, *process, time_ns, &mut random);
                history.push(event.clone());
                *open = Some(event);
            }
            Some(event) if event.kind == Kind::Invoke => *open = Some(apply(event, &mut store)),
            Some(mut event) => {
                if matches!(workload, Workload::CrashingClients)
                    && event.f == "write"
                    && random.usize(..1000) == 0
                {
                    event.kind = Kind::Info;
                    *process += CLIENTS as u64;
                }
                history.push(event.with_time_ns(time_ns));
            }
        }
    }
    history
}

fn invocation(workload: Workload, process: u64, time_ns: u64, random: &mut Rng) -> Event {
    let key = random.usize(..KEYS);
    let event = |f| {
        Event::new(process, Kind::Invoke, f)
            .with_key(key)
            .with_time_ns(time_ns)
    };
    match (workload, random.u8(..4)) {
        (Workload::Transactions, _) => {
            let part = |at| {
                if random.bool() {
                    json!(["r", random.usize(..KEYS), null])
                } else {
                    json!(["w", random.usize(..KEYS), time_ns * 4 + at])
                }
            };
            event("txn")
                .with_key(Value::Null)
                .with_value((0..4).map(part).collect::<Value>())
        }
        (_, 0 | 1) => event("read"),
        (Workload::FiveValuesWithCas, 2) => {
            event("cas").with_value([random.u8(..5), random.u8(..5)])
        }
        (Workload::FiveValuesWithCas, _) => event("write").with_value(random.u8(..5)),
        _ => event("write").with_value(time_ns),
    }
}

fn apply(mut event: Event, store: &mut [Value]) -> Event {
    let slot = |key: &Value| key.as_u64().unwrap_or(0) as usize;
    let held = &mut store[slot(&event.key)];
    event.kind = Kind::Ok;
    match &*event.f {
        "read" => event.value = held.clone(),
        "write" => *held = event.value.clone(),
        "cas" if *held == event.value[0] => *held = event.value[1].clone(),
        "cas" => event.kind = Kind::Fail,
        _ => {
            for part in event.value.as_array_mut().into_iter().flatten() {
                let held = &mut store[slot(&part[1])];
                if part[0] == "r" {
                    part[2] = held.clone()
                } else {
                    *held = part[2].clone()
                }
            }
        }
    }
    event
}

/// Three replicas that deliver in one order or, if `partitioned`, each its own updates first.
fn logs(deliveries: usize, partitioned: bool) -> Logs {
    let names = ["a", "b", "c"];
    let ids: Vec<UpdateId> = (0..deliveries / 3)
        .map(|index| UpdateId::new(names[index % 3], index as u64 / 3))
        .collect();
    let mut logs = Logs::new();
    for (index, id) in ids.iter().enumerate() {
        logs.describe(
            Update::new(id.clone())
                .doing(&(index % KEYS).to_string(), "put", None)
                .acknowledged(),
        );
    }
    for name in names {
        let mut order = ids.clone();
        order.sort_by_key(|id| partitioned && *id.origin != *name);
        logs.add(Log::new(name).delivering(order));
    }
    logs
}

fn time(input: &str, name: &str, run: impl FnOnce() -> Verdict) {
    let started = Instant::now();
    let verdict = run();
    println!(
        "{input:20}{name:22}{:6.2} s  {verdict}",
        started.elapsed().as_secs_f64()
    );
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let operations = arguments
        .next()
        .map_or(Ok(1_000_000), |count| count.parse())?;
    if let Some(path) = arguments.next() {
        return Ok(history(Workload::UniqueValues, operations)
            .write_json_lines(std::fs::File::create(path)?)?);
    }
    let options = Options::default();
    let runs: [(Workload, &[Model]); 4] = [
        (
            Workload::UniqueValues,
            &[
                Model::Linearizable,
                Model::Causal,
                Model::CausalConsistency,
                Model::CausalMemory,
                Model::ReadYourWrites,
                Model::WritesFollowReads,
            ],
        ),
        (
            Workload::CrashingClients,
            &[Model::Linearizable, Model::Causal],
        ),
        (Workload::FiveValuesWithCas, &[Model::Linearizable]),
        (Workload::Transactions, &[Model::StrictSerializable]),
    ];
    for (workload, models) in runs {
        let history = history(workload, operations);
        for &model in models {
            time(&format!("{workload:?}"), model.name(), || {
                check(&history, model, &options).expect("the history is well formed")
            });
        }
    }
    let (ordered, partitioned) = (logs(operations, false), logs(operations, true));
    time("OrderedLogs", "total delivery", || {
        ordered.check(Property::Total, &options)
    });
    time("PartitionedLogs", "causal delivery", || {
        partitioned.check(Property::Causal, &options)
    });
    time("PartitionedLogs", "trace equivalence", || {
        partitioned.check_trace_equivalence(|_, _| true, &options)
    });
    Ok(())
}
