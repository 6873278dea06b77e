//! One run from start to end: set the stage, play, judge, save.

use std::cell::{Cell, RefCell};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::future::{join, join_all};
use ordo_checker::History;
use ordo_client::Client;
use tokio::time::sleep;

use super::judge::Record;
use super::stage::{Phase, Space, Stage, persist};
use super::target::{Target, unreachable};
use super::{Error, Fault, Guarantee, Report, UnknownName, Workload};
use super::{nemesis, observe, save, workloads};
use crate::cluster::Builder;

/// The cluster to test.
#[derive(Clone, Debug)]
pub enum Subject {
    /// One that the test starts, and ends.
    Own(Builder),
    /// One that is running, at this client's endpoints.
    Running(Client),
}

/// What to test, and how hard.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The cluster.
    pub subject: Subject,
    /// The spaces to test. Empty means all.
    pub spaces: Vec<String>,
    /// The workloads to run. Empty means all.
    pub workloads: Vec<Workload>,
    /// The faults to inject.
    pub faults: Vec<Fault>,
    /// Guarantees that must hold whether they are promised or not.
    pub demands: Vec<Guarantee>,
    /// How long faults go on.
    pub time: Duration,
    /// Decides the faults and what each client does. Timing is the machine's.
    pub seed: u64,
    /// The directory in which the run gets one of its own.
    pub results: PathBuf,
}

/// How far a run has come.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The time since the clients started.
    pub elapsed: Duration,
    /// The calls that have ended.
    pub operations: u64,
    /// What is going on, in a few words.
    pub doing: String,
}

/// Runs a test. If `interrupt` ends first, the cluster is healed or ended and nothing is judged.
pub async fn run(
    settings: &Settings,
    progress: impl Fn(Progress),
    interrupt: impl Future<Output = ()>,
) -> Result<Report, Error> {
    let mut interrupt = std::pin::pin!(interrupt);
    let tell = |elapsed, operations, doing: &str| {
        progress(Progress {
            elapsed,
            operations,
            doing: doing.to_owned(),
        });
    };
    tell(Duration::ZERO, 0, "starting");
    let stage = tokio::select! {
        stage = set_stage(settings) => stage?,
        () = &mut interrupt => return Err(Error::Interrupted),
    };
    let directory = save::new_directory(&settings.results)?;
    let ticker = async {
        loop {
            let doing = match stage.phase.get() {
                Phase::Faults => stage.faults.borrow().last().cloned(),
                Phase::Intermission => Some("waiting for the wiped node".to_owned()),
                Phase::Healed(_) | Phase::Settled => Some("healed; waiting for quiet".to_owned()),
            };
            let doing = doing.as_deref().unwrap_or("no fault");
            tell(stage.began.elapsed(), stage.operations.get(), doing);
            sleep(Duration::from_millis(250)).await;
        }
    };
    tokio::select! {
        // Tokio's budget is for a task, and the first few clients would use up that of all the others.
        () = tokio::task::unconstrained(play(&stage, settings)) => {}
        () = ticker => {}
        () = &mut interrupt => {
            if stage.target.cluster.is_none() && !settings.faults.is_empty() {
                // A node that cannot be reached has most likely restarted, and so has no faults.
                let _ = nemesis::heal(&stage).await;
            }
            let _ = std::fs::remove_dir(&directory);
            return Err(Error::Interrupted);
        }
    }
    tell(stage.began.elapsed(), stage.operations.get(), "checking");
    if let Some(cluster) = &stage.target.cluster {
        nemesis::report_crashes(&stage, cluster);
        cluster.nodes().iter().for_each(|node| node.kill());
    }
    let report = Report::judge(&stage, settings, directory)?;
    save::everything(&stage, &report)?;
    Ok(report)
}

async fn set_stage(settings: &Settings) -> Result<Stage, Error> {
    let (client, cluster, scope) = match &settings.subject {
        Subject::Own(builder) => {
            let cluster = builder.clone().start().await?;
            let client = Client::new(cluster.urls()).map_err(|error| Error::Unreachable {
                url: cluster.urls().join(","),
                reason: error.to_string(),
            })?;
            (client, Some(cluster), String::new())
        }
        Subject::Running(client) => {
            if let Some(&fault) = settings.faults.iter().find(|it| it.needs_processes()) {
                return Err(Error::NeedsProcesses(fault));
            }
            // Not from the seed: a second run with the same seed must not meet the first one's keys.
            let scope = format!("ordo-test-{:08x}/", fastrand::u32(..));
            (client.clone(), None, scope)
        }
    };
    let target = Target::discover(&client, cluster, !settings.faults.is_empty()).await?;
    let wipes = settings.faults.contains(&Fault::Wipe);
    if wipes {
        check_wipe(&target)?;
    }
    let mut spaces = Vec::new();
    for (name, workloads) in cast(settings, &target)? {
        let (config, first) = (target.spaces[&name].clone(), &target.replicas[0].client);
        let table = first.table(&name).await;
        let mut record = Record::new(config.clone(), table.map_err(|it| unreachable(first, it))?);
        record.histories = workloads.iter().map(|&it| (it, History::new())).collect();
        record.scope = scope.clone();
        let demands = settings.demands.iter();
        let space = Space {
            name,
            focus: demands.filter_map(|it| it.workload(&config)).collect(),
            config,
            record: RefCell::new(record),
            keys: RefCell::default(),
        };
        for replica in &target.replicas {
            let begun = observe::begin_log(&space, replica).await;
            begun.map_err(|error| unreachable(&replica.client, error))?;
        }
        spaces.push(space);
    }
    Ok(Stage {
        target,
        spaces,
        scope,
        wipes,
        phase: Cell::new(Phase::Faults),
        began: Instant::now(),
        processes: Cell::new(0),
        operations: Cell::new(0),
        faults: RefCell::default(),
        troubles: RefCell::default(),
        doubts: RefCell::default(),
    })
}

fn check_wipe(target: &Target) -> Result<(), Error> {
    let mut spaces = target.spaces.iter();
    match spaces.find(|(_, space)| !space.kind().is_some_and(|kind| kind.elastic)) {
        Some((name, space)) => {
            let protocol = &space.protocol;
            Err(Error::CannotWipe(format!(
                "; {protocol} in space {name} does not"
            )))
        }
        None if target.replicas.len() < 3 => Err(Error::CannotWipe(String::new())),
        None => Ok(()),
    }
}

/// The spaces to test, from the weakest ordering, each with the workloads to run in it.
fn cast(settings: &Settings, target: &Target) -> Result<Vec<(String, Vec<Workload>)>, Error> {
    let mut asked = settings.spaces.iter();
    if let Some(name) = asked.find(|name| !target.spaces.contains_key(*name)) {
        return Err(Error::Unknown(UnknownName {
            kind: "space",
            name: name.clone(),
            known: target.spaces.keys().cloned().collect(),
        }));
    }
    let mut spaces: Vec<_> = target.spaces.iter().collect();
    spaces.retain(|(name, _)| settings.spaces.is_empty() || settings.spaces.contains(name));
    spaces.sort_by_key(|(_, space)| space.ordering);
    for &workload in &settings.workloads {
        if !spaces.iter().any(|(_, space)| workload.runs_in(space)) {
            return Err(Error::Unsupported(workload));
        }
    }
    let is_wanted =
        |it: &Workload| settings.workloads.is_empty() || settings.workloads.contains(it);
    let mut cast = Vec::new();
    for (name, space) in spaces {
        let mut workloads = Workload::ALL.to_vec();
        workloads.retain(|workload| is_wanted(workload) && workload.runs_in(space));
        if workloads.is_empty() {
            continue;
        }
        for &demand in &settings.demands {
            if let Some(needed) = demand.workload(space).filter(|it| !workloads.contains(it)) {
                return Err(Error::Untested(demand, needed));
            }
        }
        cast.push((name.clone(), workloads));
    }
    Ok(cast)
}

async fn play(stage: &Stage, settings: &Settings) {
    let mut rng = Rng::with_seed(settings.seed);
    let nemesis_rng = rng.fork();
    let (mut clients, mut watchers) = (Vec::new(), Vec::new());
    for space in &stage.spaces {
        for &workload in space.record.borrow().histories.keys() {
            clients.extend(workloads::clients(stage, space, workload, &mut rng));
            if workload == Workload::Watch {
                watchers.extend(workloads::watchers(stage, space, &mut rng));
            }
        }
    }
    let faults = async {
        nemesis::run(stage, &settings.faults, settings.time, nemesis_rng).await;
        if let Some(cluster) = &stage.target.cluster
            && let Err(error) = nemesis::revive(stage, cluster).await
        {
            stage.trouble(error.to_string());
        }
        if !settings.faults.is_empty()
            && let Err(error) = persist(async || nemesis::heal(stage).await).await
        {
            let doubt = format!("the faults could not be removed: {error}");
            stage.doubts.borrow_mut().push(doubt);
        }
        stage.phase.set(Phase::Healed(Instant::now()));
    };
    let work = async {
        let replicas = stage.target.replicas.iter();
        tokio::select! {
            _ = join(faults, join_all(clients)) => {}
            _ = join_all(replicas.map(|replica| observe::follow_logs(stage, replica))) => {}
        }
        let wiped = stage
            .faults
            .borrow()
            .iter()
            .any(|it| it.starts_with("wipe"));
        let settle = async |space: &Space| {
            // Each wiped node caught up before the next was wiped, so one disk was lost at a time.
            space.record.borrow_mut().lost_disks = u32::from(wiped);
            observe::settle(stage, space).await;
            space.record.borrow_mut().add_final_reads(stage.time_ns());
        };
        join_all(stage.spaces.iter().map(settle)).await;
        stage.phase.set(Phase::Settled);
    };
    join(work, join_all(watchers)).await;
}
