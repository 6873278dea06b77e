//! A writer of new keys, and at each node a watcher that keeps hanging up and resuming.
//!
//! A watcher starts from a listing and adds the key of each event. What it has gathered enters the
//! history as a read of a set: when the node says that its position is gone, and for good at the
//! end. A missed event is then a lost member of that set, and a repeated event a duplicate one.

use std::time::{Duration, Instant};

use fastrand::Rng;
use ordo_checker::{Event, Kind, Process};
use ordo_client::api::Code;
use ordo_client::api::limit::PAGE_KEYS;
use ordo_client::{Client, Error};
use ordo_ordering::Ordering;
use serde_json::Value;
use tokio::time::{sleep, timeout};

use crate::suite::Workload;
use crate::suite::actor::{Actor, is_passing};
use crate::suite::judge::holds;
use crate::suite::stage::{POLL, Phase, Space, Stage, persist};
use crate::suite::target::Replica;

/// How long a watcher may take to catch up with a replica that has gone quiet.
const CATCH_UP: Duration = Duration::from_secs(30);

fn prefix(stage: &Stage) -> String {
    format!("{}watch/", stage.scope)
}

pub async fn writer(mut actor: Actor<'_>) {
    // A token would make it wait for its own writes wherever it goes.
    actor.leave_session();
    let prefix = prefix(actor.stage);
    for _ in 0..PAGE_KEYS {
        if !actor.think(120).await {
            break;
        }
        let key = format!("{prefix}{}", actor.fresh_value());
        let call = actor.begin("add", &*prefix, key.clone().into());
        let put = actor.client().put(&actor.space.name, &key, "");
        let result = put.acks(actor.acks).await;
        actor.end_write(call, result);
    }
}

/// One watcher at each node that holds the watched keys. They end once the stage has settled.
pub fn watchers<'a>(
    stage: &'a Stage,
    space: &'a Space,
    rng: &mut Rng,
) -> impl Iterator<Item = impl Future<Output = ()> + use<'a>> {
    let replicas = stage.target.replicas.iter();
    let holders = replicas.filter(|replica| holds(&space.config, &replica.name, &prefix(stage)));
    holders.map(move |replica| {
        let watcher = Watcher {
            stage,
            space,
            replica,
            rng: rng.fork(),
        };
        watcher.run()
    })
}

struct Watcher<'a> {
    stage: &'a Stage,
    space: &'a Space,
    replica: &'a Replica,
    rng: Rng,
}

/// What a watcher has learned since its last listing.
struct View {
    keys: Vec<String>,
    position: String,
    updates: Vec<String>,
}

impl Watcher<'_> {
    async fn run(mut self) {
        while let Ok(mut view) = persist(async || self.list().await).await {
            let is_whole = self.follow(&mut view).await;
            self.report(view, is_whole);
            if is_whole {
                return;
            }
        }
        let (node, space) = (&self.replica.name, &self.space.name);
        let doubt = format!("the watcher of {space} at {node} could not list its keys");
        self.stage.doubts.borrow_mut().push(doubt);
    }

    fn client(&self) -> &Client {
        &self.replica.client
    }

    /// A position is that of one page, so that has to hold all the keys. The writer stops short of more.
    async fn list(&self) -> Result<View, Error> {
        let list = self.client().list(&self.space.name);
        let list = list.prefix(prefix(self.stage)).limit(PAGE_KEYS);
        let is_total = self.space.config.ordering == Ordering::Total;
        let page = if is_total { list.local() } else { list }.await?;
        match page.position.filter(|_| !page.more) {
            Some(position) => Ok(View {
                keys: page.keys,
                position,
                updates: Vec::new(),
            }),
            None => Err(Error::BadAnswer("no position to watch from".into())),
        }
    }

    /// Follows events to the end of the run, and returns true; or until the position is gone.
    async fn follow(&mut self, view: &mut View) -> bool {
        let mut goal: Option<(usize, Instant)> = None;
        loop {
            if goal.is_none() && self.stage.phase.get() == Phase::Settled {
                let Ok(end) = self.list().await else {
                    return false;
                };
                goal = Some((end.keys.len(), Instant::now() + CATCH_UP));
            }
            if goal.is_some_and(|(keys, until)| view.keys.len() >= keys || Instant::now() > until) {
                return true;
            }
            let connected_for = Duration::from_millis(self.rng.u64(200..1500));
            match timeout(connected_for, self.listen(view)).await {
                Ok(error) if error.code() == Some(Code::PositionGone) => return false,
                Ok(error) if !is_passing(&error) => {
                    let space = &self.space.name;
                    self.stage
                        .trouble(format!("{space} refused a valid watch: {error}"));
                }
                _ => {}
            }
            sleep(POLL).await;
        }
    }

    async fn listen(&self, view: &mut View) -> Error {
        let watch = self.client().watch(&self.space.name);
        let mut watch = match watch.prefix(prefix(self.stage)).after(&view.position).await {
            Ok(watch) => watch,
            Err(error) => return error,
        };
        loop {
            match watch.next().await {
                Ok(event) => {
                    view.keys.push(event.key);
                    view.updates.push(event.update);
                    watch.position().clone_into(&mut view.position);
                }
                Err(error) => return error,
            }
        }
    }

    fn report(&self, view: View, is_final: bool) {
        let node = &self.replica.name;
        let process = Process::Named(format!("watcher at {node}").into());
        for (kind, value) in [(Kind::Invoke, Value::Null), (Kind::Ok, view.keys.into())] {
            let event = Event::new(process.clone(), kind, "read").with_key(prefix(self.stage));
            let mut event = event.with_value(value).with_node(node);
            event.is_final = is_final;
            self.stage.record(self.space, Workload::Watch, event);
        }
        let mut record = self.space.record.borrow_mut();
        record.watches.push((node.clone(), view.updates));
    }
}
