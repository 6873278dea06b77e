//! Carries out the faults: one episode after another, each followed by healing and a short calm.
//!
//! An episode is the next card of a shuffled deck. Now and then a fault on the links and one on a
//! process come together, so that a node dies with messages in flight or while it is behind.

use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::future::{join_all, try_join_all};
use ordo_client::api::Faults;
use tokio::time::sleep;

use super::fault::{Fault, Form};
use super::observe;
use super::stage::{PATIENCE, Phase, Stage, persist};
use crate::cluster::{self, Cluster};

/// The most that two clocks differ. A wiped node has forgotten its hybrid clock, and has to rely on
/// its wall clock to be past all that it wrote before.
const SKEW_MS: i64 = 60_000;
const SKEW_WITH_WIPES_MS: i64 = 2_000;

/// An episode with its calm. The longest outlasts an election and the start of repair.
const SHORTEST_ROUND: Duration = Duration::from_millis(1500);
const LONGEST_ROUND: Duration = Duration::from_secs(5);

/// Injects faults for `time`, or until each has struck once if that takes longer.
pub(super) async fn run(stage: &Stage, faults: &[Fault], time: Duration, mut rng: Rng) {
    if faults.is_empty() {
        return sleep(time).await;
    }
    let end = Instant::now() + time;
    let all = Form::deck(faults, &mut rng);
    let mut deck = all.clone();
    let round = (time / all.len() as u32).clamp(SHORTEST_ROUND, LONGEST_ROUND);
    let left = || end.saturating_duration_since(Instant::now());
    sleep((round / 4).min(time / 8)).await;
    for dealt in 0.. {
        if dealt >= faults.len() && left().is_zero() {
            return;
        }
        if deck.is_empty() {
            deck = Form::deck(faults, &mut rng);
        }
        let mut forms = vec![deck.remove(0)];
        let partner = all[rng.usize(0..all.len())];
        if partner != Form::Wipe && partner.needs_processes() != forms[0].needs_processes() {
            forms.push(partner);
            forms.sort_by_key(|form| form.needs_processes());
        }
        let length = round.mul_f64(0.6 + rng.f64() * 0.3);
        let length = length.min(left().max(SHORTEST_ROUND / 2));
        if let Err(error) = episode(stage, &forms, length, &mut rng).await {
            return stage.trouble(error.to_string());
        }
        sleep(round.saturating_sub(length).min(left())).await;
    }
}

async fn episode(
    stage: &Stage,
    forms: &[Form],
    length: Duration,
    rng: &mut Rng,
) -> Result<(), cluster::Error> {
    let replicas = &stage.target.replicas;
    let nodes = replicas.iter();
    let mut nodes: Vec<_> = nodes.map(|it| (&*it.name, it.baseline.clone())).collect();
    rng.shuffle(&mut nodes);
    if rng.bool()
        && let Some(leader) = leader(stage).await
    {
        nodes.sort_by_key(|node| node.0 != leader);
    }
    let most_skew_ms = if stage.wipes {
        SKEW_WITH_WIPES_MS
    } else {
        SKEW_MS
    };
    for &form in forms {
        let (name, detail) = form.strike(&mut nodes, most_skew_ms, rng);
        stage.record_fault(name, &detail);
        stage.faults.borrow_mut().push(format!("{name}: {detail}"));
        match &stage.target.cluster {
            Some(cluster) if form.needs_processes() => {
                harm(stage, cluster, form, nodes[0].0).await?
            }
            // A node that is down takes no faults, which is fault enough.
            _ => _ = set_faults(stage, &nodes).await,
        }
        sleep(length / forms.len() as u32).await;
    }
    if let Some(cluster) = &stage.target.cluster {
        revive(stage, cluster).await?;
    }
    if forms.iter().any(|form| !form.needs_processes()) {
        // What this misses is made up for by the next episode, or by the healing at the end.
        let _ = heal(stage).await;
    }
    stage.record_fault("heal", "");
    if forms.contains(&Form::Wipe) {
        sleep(length / 2).await;
        await_rejoining(stage).await;
    }
    Ok(())
}

async fn leader(stage: &Stage) -> Option<String> {
    let status = stage.target.replicas[0].client.status();
    status
        .timeout(Duration::from_millis(500))
        .await
        .ok()?
        .leader
}

async fn harm(
    stage: &Stage,
    cluster: &Cluster,
    form: Form,
    victim: &str,
) -> Result<(), cluster::Error> {
    report_crashes(stage, cluster);
    let node = cluster.node(victim);
    match form {
        Form::KillAll => cluster.nodes().iter().for_each(cluster::Node::kill),
        Form::Pause if node.is_started() => node.pause()?,
        Form::Wipe => node.wipe()?,
        _ => node.kill(),
    }
    Ok(())
}

/// A node that ends of its own accord is a trouble. The run goes on as if it had been killed.
pub(super) fn report_crashes(stage: &Stage, cluster: &Cluster) {
    for node in cluster.nodes() {
        if let Err(crash) = node.check() {
            stage.trouble(crash.to_string());
            node.kill();
        }
    }
}

/// Resumes and restarts whatever is not running.
pub(super) async fn revive(stage: &Stage, cluster: &Cluster) -> Result<(), cluster::Error> {
    report_crashes(stage, cluster);
    for node in cluster.nodes() {
        match node.is_started() {
            true => node.resume()?,
            false => cluster.spawn(node.name())?,
        }
    }
    // Only that it listens: being ready may take a leader, which the links may not yet allow.
    let answering = stage.target.replicas.iter().map(|replica| {
        persist(async || {
            let has_ended = cluster.node(&replica.name).pid().is_none();
            let answer = replica.client.status().await;
            if has_ended { Ok(()) } else { answer.map(drop) }
        })
    });
    join_all(answering).await;
    cluster.nodes().iter().try_for_each(cluster::Node::check)
}

/// Gives every node the faults that it had before the test.
pub(super) async fn heal(stage: &Stage) -> Result<(), ordo_client::Error> {
    let replicas = stage.target.replicas.iter();
    let nodes: Vec<_> = replicas
        .map(|it| (&*it.name, it.baseline.clone()))
        .collect();
    set_faults(stage, &nodes).await
}

async fn set_faults(stage: &Stage, nodes: &[(&str, Faults)]) -> Result<(), ordo_client::Error> {
    let calls = stage.target.replicas.iter().filter_map(|replica| {
        let (_, faults) = nodes.iter().find(|node| node.0 == replica.name)?;
        let call = replica.client.set_faults(faults);
        Some(call.timeout(Duration::from_secs(2)).into_future())
    });
    join_all(calls).await.into_iter().collect()
}

/// Holds the clients back until a wiped node votes again and has caught up. A write that a majority
/// acknowledged survives one lost disk, not a second one before the first is made up for.
async fn await_rejoining(stage: &Stage) {
    stage.phase.set(Phase::Intermission);
    let rejoined = persist(async || {
        let replicas = &stage.target.replicas;
        let statuses = replicas.iter().map(|it| it.client.status().into_future());
        let statuses = try_join_all(statuses).await.map_err(drop)?;
        let all_vote = statuses.iter().all(|own| {
            let mut seats = statuses.iter().map(|status| status.members.get(&own.node));
            seats.all(|seat| {
                seat.is_some_and(|it| it.voter && it.incarnation.as_ref() == Some(&own.incarnation))
            })
        });
        for space in &stage.spaces {
            let glance = observe::Glance::take(stage, space).await.map_err(drop)?;
            glance.looks_settled(stage, space).then_some(()).ok_or(())?;
        }
        all_vote.then_some(()).ok_or(())
    });
    if rejoined.await.is_err() {
        stage.trouble(format!(
            "a wiped node had not rejoined and caught up after {PATIENCE:?}"
        ));
    }
    stage.phase.set(Phase::Faults);
}
