//! Sends requests on many connections, and times the answers.
//!
//! In a closed loop, a connection asks again as soon as it is answered. At a fixed rate, each request
//! has a moment at which it is due, and its latency counts from then even if no connection was free.
//! So a stall is charged to every request that it delayed, those that were never sent included.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::rc::Rc;
use std::time::Duration;

use tokio::task::{JoinSet, LocalSet};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::connection::Connection;
use super::latency::Latencies;
use super::{Endpoint, Error, Operation, Requests};

/// Well past the time within which a node answers every request, if only with an error.
const SILENCE: Duration = Duration::from_secs(15);
/// The runtime's timers fire up to this late, which is no fault of the server.
const TIMER_SLACK: Duration = Duration::from_millis(2);
/// Keeps a dead node's connections from spinning.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(1);

/// When a load ends.
#[derive(Clone, Copy, Debug)]
pub enum Length {
    /// No request is sent after this long.
    Time(Duration),
    /// This many requests are sent.
    Requests(u64),
}

/// A stream of requests.
pub struct Load {
    /// The servers. The connections are shared out among them.
    pub targets: Vec<Endpoint>,
    /// What is asked.
    pub requests: Requests,
    /// How many connections there are.
    pub in_flight: usize,
    /// Requests a second, or none for a closed loop.
    pub rate: Option<NonZeroU32>,
    /// When to stop.
    pub length: Length,
}

/// What came of a load.
#[derive(Debug, Default)]
pub struct Tally {
    /// From the start to the last answer.
    pub(super) elapsed: Duration,
    /// The successes of each operation.
    pub(super) operations: BTreeMap<Operation, Latencies>,
    /// All successes, and the waits of the requests that were due and never sent.
    pub(super) all: Latencies,
    pub(super) unsent: u64,
    /// How many requests failed, by the problem's code.
    pub(super) errors: BTreeMap<String, u64>,
}

impl Tally {
    /// How many requests succeeded.
    pub fn successes(&self) -> u64 {
        self.operations.values().map(Latencies::count).sum()
    }

    /// The successes in a second.
    pub fn per_second(&self) -> f64 {
        self.successes() as f64 / self.elapsed.as_secs_f64().max(f64::MIN_POSITIVE)
    }
}

struct Running {
    load: Load,
    start: Instant,
    /// How many requests have been given to a connection.
    taken: Cell<u64>,
    tally: RefCell<Tally>,
}

impl Load {
    /// Opens the connections, and then sends the requests.
    pub async fn run(self) -> Result<Tally, Error> {
        let mut connections = Vec::new();
        for endpoint in self.targets.iter().cycle().take(self.in_flight) {
            let mut connection = Connection::new(endpoint);
            let opened = timeout(SILENCE, connection.open()).await;
            let opened = opened.unwrap_or_else(|late| Err(late.into()));
            opened.map_err(|error| Error::Unreachable {
                url: endpoint.url.clone(),
                reason: error.to_string(),
            })?;
            connections.push(connection);
        }
        let running = Rc::new(Running {
            load: self,
            start: Instant::now(),
            taken: Cell::new(0),
            tally: RefCell::default(),
        });
        let (local, mut tasks) = (LocalSet::new(), JoinSet::new());
        for connection in connections {
            tasks.spawn_local_on(running.clone().drive(connection), &local);
        }
        let unanswered = local.run_until(running.supervise(tasks)).await;
        let mut tally = running.tally.take();
        if unanswered > 0 {
            tally.errors.insert("no_answer".to_owned(), unanswered);
        }
        running.charge_unsent(&mut tally);
        Ok(tally)
    }
}

impl Running {
    /// Waits for the connections, and tells how many it gave up on. One timer serves them all.
    async fn supervise(&self, mut tasks: JoinSet<()>) -> u64 {
        while !tasks.is_empty() {
            let before = self.tally.borrow().elapsed;
            let is_late = timeout(SILENCE, tasks.join_next()).await.is_err();
            if is_late && self.tally.borrow().elapsed == before {
                break;
            }
        }
        tasks.len() as u64
    }

    async fn drive(self: Rc<Self>, mut connection: Connection) {
        let mut random = fastrand::Rng::new();
        let mut now = Instant::now();
        while let Some(number) = self.take(now) {
            let mut began = self.due(number).map_or(now, |due| self.start + due);
            if began > now {
                sleep_until(began).await;
                began = Instant::now().min(began + TIMER_SLACK);
            }
            let (out, to) = (&mut connection.request, &connection.endpoint);
            let requests = &self.load.requests;
            let operation = requests.write(out, number, to, &connection.token, &mut random);
            let outcome = connection.ask().await.map(drop);
            now = Instant::now();
            if !self.record(operation, outcome, began, now) {
                sleep(PAUSE_AFTER_ERROR).await;
                now = Instant::now();
            }
        }
    }

    fn take(&self, now: Instant) -> Option<u64> {
        let number = self.taken.get();
        let goes_on = match self.load.length {
            Length::Requests(count) => number < count,
            Length::Time(time) => self.due(number).unwrap_or_default().max(now - self.start) < time,
        };
        goes_on.then(|| self.taken.replace(number + 1))
    }

    /// At a fixed rate: how long after the start a request is due.
    fn due(&self, number: u64) -> Option<Duration> {
        Some(Duration::from_secs(number) / self.load.rate?.get())
    }

    /// Tells whether the request succeeded.
    fn record(
        &self,
        operation: Operation,
        outcome: Result<(), String>,
        began: Instant,
        now: Instant,
    ) -> bool {
        let mut tally = self.tally.borrow_mut();
        tally.elapsed = now - self.start;
        if let Err(code) = outcome {
            *tally.errors.entry(code).or_default() += 1;
            return false;
        }
        let latencies = tally.operations.entry(operation).or_default();
        latencies.record(now - began, 1);
        tally.all.record(now - began, 1);
        true
    }

    fn charge_unsent(&self, tally: &mut Tally) {
        let (Length::Time(time), Some(rate)) = (self.load.length, self.load.rate) else {
            return;
        };
        let planned = (time.as_nanos() * u128::from(rate.get())).div_ceil(1_000_000_000) as u64;
        tally.unsent = planned.saturating_sub(self.taken.get());
        let ended = self.start.elapsed();
        tally.elapsed = tally.elapsed.max(time.min(ended));
        // In steps, because a rate far beyond the server's leaves very many.
        let step = (tally.unsent / 10_000).max(1);
        for number in (self.taken.get()..planned).step_by(step as usize) {
            let waited = ended.saturating_sub(self.due(number).unwrap_or_default());
            tally.all.record(waited, step.min(planned - number));
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::super::{Credentials, Keys};
    use super::*;

    const STALL: Duration = Duration::from_millis(400);

    /// Measures a server that stalls before its first answer, at 100 requests a second.
    async fn measure_a_stall(length: Length) -> Tally {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(async move {
            let (mut stream, _) = listener.accept().await.unwrap();
            let mut stall = STALL;
            while stream.read(&mut [0; 1024]).await.unwrap() > 0 {
                sleep(std::mem::take(&mut stall)).await;
                let answer = b"HTTP/1.1 204 No Content\r\n\r\n";
                stream.write_all(answer).await.unwrap();
            }
        });
        let load = Load {
            targets: vec![Endpoint::new(&url, &Credentials::default()).unwrap()],
            requests: Requests {
                space: "any".to_owned(),
                mix: Operation::Get.into(),
                keys: Keys::Random(1),
                value_bytes: 0,
                sessions: false,
            },
            in_flight: 1,
            rate: NonZeroU32::new(100),
            length,
        };
        load.run().await.unwrap()
    }

    #[tokio::test]
    async fn a_stall_is_charged_to_every_request_that_was_due_meanwhile() {
        let tally = measure_a_stall(Length::Requests(20)).await;
        assert_eq!(tally.successes(), 20);
        assert!(tally.all.percentiles().unwrap().p50_ms >= 200.0);
    }

    #[tokio::test]
    async fn requests_that_a_stall_kept_from_being_sent_count_too() {
        let tally = measure_a_stall(Length::Time(STALL / 2)).await;
        assert!(tally.unsent >= 19, "{}", tally.unsent);
        assert_eq!(tally.all.count(), 20);
    }
}
