//! Greetings: how nodes recognise each other, check that they belong together, and measure the link.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use ordo_ordering::{IdSet, NodeId};
use serde::{Deserialize, Serialize};

use super::{Peer, Roster};
use crate::config::SpaceConfig;
use crate::replica::codec::encode;
use crate::replica::journal::Record;
use crate::replica::message::Message;
use crate::replica::{Identity, Output, Rejection, Replica};

const GREETING_MS: u64 = 250;
/// An incarnation that was replaced is listened to again only after its successor has been silent
/// this long. Until then its messages are taken to be old ones.
const SUCCESSOR_US: u64 = 2_000_000;

#[derive(Serialize, Deserialize)]
pub struct Greeting {
    /// The name that the sender believes it has reached.
    to: String,
    /// The founding roster and the latest, once the sender has a cluster.
    rosters: Option<(Roster, Roster)>,
    /// The sender's `--peer` flags.
    peers: BTreeMap<String, String>,
    spaces: Vec<SpaceNews>,
    strays: Vec<Identity>,
    boot: u64,
    sent_us: u64,
    echo: Option<Echo>,
    clock: u64,
    promise: u64,
    wants_promise: bool,
}

/// The receiver's own latest greeting, and how long ago the sender got it.
#[derive(Serialize, Deserialize)]
struct Echo {
    boot: u64,
    sent_us: u64,
    held_us: u64,
}

#[derive(Serialize, Deserialize)]
struct SpaceNews {
    name: String,
    config: SpaceConfig,
    applied: IdSet,
    /// With placement: the sender's latest update to the receiver.
    last_sent: u64,
}

fn reject(reason: String) -> Result<(), Rejection> {
    Err(Rejection {
        reason,
        retired: false,
    })
}

impl Replica {
    /// The first message for a new connection to the peer of that name.
    pub fn greeting(&self, to: &str) -> Bytes {
        let peer = self.cluster.peers.get(to);
        let news = self.spaces.values().map(|space| SpaceNews {
            name: space.name.to_string(),
            config: space.config.clone(),
            applied: space.data.ledger.applied.clone(),
            last_sent: (space.group.iter().find(|member| member.name == to))
                .and_then(|member| space.last_sent.get(&member.incarnation).copied())
                .unwrap_or_default(),
        });
        let echo = peer.and_then(|peer| {
            let (boot, sent_us) = peer.greeted?;
            Some(Echo {
                boot,
                sent_us,
                held_us: self.now.steady_us - peer.heard_us,
            })
        });
        let greeting = Greeting {
            to: to.to_owned(),
            rosters: self
                .cluster
                .rosters
                .as_ref()
                .map(|rosters| (rosters.founding.clone(), rosters.latest.clone())),
            peers: self.options.peers.clone(),
            spaces: news.collect(),
            strays: self.cluster.strays().map(|(stray, _)| stray).collect(),
            boot: self.boot,
            sent_us: self.now.steady_us,
            echo,
            clock: self.clock.latest(),
            promise: self.cluster.promise,
            wants_promise: self.spaces.values().any(|space| space.data.has_garbage()),
        };
        encode(&Message::Greeting(Box::new(greeting))).into()
    }

    /// Notes that a peer has turned this node away.
    pub fn rejected(&mut self, by: &str, rejection: &Rejection) {
        self.cluster
            .rejections
            .insert(by.to_owned(), rejection.reason.clone());
        if rejection.retired && self.cluster.retired.is_none() {
            self.cluster.retired = Some(rejection.reason.clone());
            self.journal
                .write(&Record::Retired(rejection.reason.clone()));
        }
    }

    pub(in crate::replica) fn greet_all(&mut self) {
        if self.now_ms() >= self.cluster.next_greeting_ms {
            self.cluster.next_greeting_ms = self.now_ms() + GREETING_MS;
            let linked = self.cluster.linked.iter().flat_map(BTreeMap::keys);
            for name in linked
                .map(|name| Arc::from(name.as_str()))
                .collect::<Vec<_>>()
            {
                self.greet(name);
            }
        }
    }

    fn greet(&mut self, to: Arc<str>) {
        let message = self.greeting(&to);
        self.outputs.push(Output::Send { to, message });
    }

    pub(in crate::replica) fn greeted(
        &mut self,
        from: &Identity,
        greeting: Greeting,
    ) -> Result<(), Rejection> {
        let now_us = self.now.steady_us;
        let known = self.cluster.peers.get(from.name.as_str());
        if known.is_some_and(|peer| {
            peer.replaced.contains(&from.incarnation) && now_us < peer.heard_us + SUCCESSOR_US
        }) {
            return Ok(());
        }
        if let Err(rejection) = self.vet(from, &greeting) {
            if self.cluster.names(&self.options).contains(&&from.name) {
                self.cluster
                    .errors
                    .insert(from.name.clone(), rejection.reason.clone());
            }
            let same = self
                .cluster
                .peers
                .get_mut(from.name.as_str())
                .filter(|peer| peer.incarnation == from.incarnation);
            same.into_iter().for_each(|peer| peer.welcome = false);
            return Err(rejection);
        }
        self.cluster.errors.remove(&from.name);
        self.clock.observe(greeting.clock);
        self.meet(from);
        greeting.strays.iter().for_each(|stray| self.meet(stray));
        self.hear(from, &greeting);

        let version = greeting.rosters.as_ref().map(|(_, latest)| latest.version);
        let is_settled = version.is_some()
            && version == self.cluster.roster().map(|roster| roster.version)
            && greeting.strays.is_empty();
        for news in greeting.spaces {
            if let Some(space) = self.spaces.get_mut(news.name.as_str()) {
                let mut sent = news.applied.clone();
                if space.is_placed() {
                    sent = IdSet::new();
                    sent.insert_span(from.incarnation, 1, news.last_sent);
                }
                let promise =
                    (is_settled || !space.kind.elastic).then_some((greeting.promise, sent));
                space
                    .horizon
                    .report(from.incarnation, news.applied, promise);
            }
        }
        match greeting.rosters {
            Some((founding, latest)) => self.learn_roster(founding, latest),
            None => self.try_to_found(),
        }
        Ok(())
    }

    /// Checks that the sender belongs with this node.
    fn vet(&self, from: &Identity, greeting: &Greeting) -> Result<(), Rejection> {
        let (me, name) = (&self.options.me.name, &from.name);
        if name == me
            || from.incarnation == self.options.me.incarnation
            || from.incarnation == NodeId::LOG
        {
            return reject(format!(
                "{name} and {me} have the same --id or a copy of the same data directory"
            ));
        }
        if greeting.to != *me {
            return reject(format!(
                "the address that {name} has for {} belongs to {me}: check --peer",
                greeting.to
            ));
        }
        let theirs = greeting.rosters.as_ref().map(|(_, latest)| latest);
        if let (Some(theirs), Some((cluster, _))) = (theirs, self.cluster.asked)
            && theirs.cluster != cluster
        {
            return reject(format!(
                "{name} and {me} belong to different clusters: check --peer and --data"
            ));
        }
        match self
            .cluster
            .roster()
            .into_iter()
            .chain(theirs)
            .max_by_key(|roster| roster.version)
        {
            Some(roster) if roster.retired.contains(&from.incarnation) => {
                let reason = format!(
                    "node {name} has been removed or replaced; to bring it back, empty its data directory \
                     (and run `ordo member add` if it was removed)"
                );
                return Err(Rejection {
                    reason,
                    retired: true,
                });
            }
            Some(roster) if !roster.seats.contains_key(name) => {
                return reject(format!(
                    "{name} is not a member of {me}'s cluster: run `ordo member add` first"
                ));
            }
            Some(roster) if self.cluster.asked.is_none() && !roster.seats.contains_key(me) => {
                return reject(format!(
                    "{me} is not a member of {name}'s cluster: run `ordo member add` first"
                ));
            }
            Some(_) => {}
            None => self.vet_founder(from, greeting)?,
        }
        for news in &greeting.spaces {
            if let Some(space) = self
                .spaces
                .get(news.name.as_str())
                .filter(|space| space.config != news.config)
            {
                return reject(format!(
                    "the configurations disagree: space '{}' has {} at {name}, but {} at {me}",
                    news.name, news.config, space.config
                ));
            }
        }
        Ok(())
    }

    /// Founders must agree on everything. Later, spaces are added one node at a time.
    fn vet_founder(&self, from: &Identity, greeting: &Greeting) -> Result<(), Rejection> {
        let (me, name) = (&self.options.me.name, &from.name);
        let our_nodes: BTreeSet<&String> = self.cluster.names(&self.options).into_iter().collect();
        let their_nodes: BTreeSet<&String> = greeting.peers.keys().chain([name]).collect();
        if our_nodes != their_nodes {
            return reject(format!(
                "the configurations disagree: the members are {their_nodes:?} at {name}, but {our_nodes:?} at {me}; check --peer"
            ));
        }
        let ours: Vec<&str> = self.spaces.keys().map(|name| &**name).collect();
        let theirs: Vec<&str> = greeting
            .spaces
            .iter()
            .map(|news| news.name.as_str())
            .collect();
        if ours != theirs {
            return reject(format!(
                "the configurations disagree: the spaces are {theirs:?} at {name}, but {ours:?} at {me}"
            ));
        }
        Ok(())
    }

    fn meet(&mut self, node: &Identity) {
        if !self.cluster.met.contains_key(&node.incarnation) {
            self.note(node);
            self.journal.write(&Record::Met(node.clone()));
        }
    }

    pub(in crate::replica) fn note(&mut self, node: &Identity) {
        let entry = self.cluster.met.entry(node.incarnation);
        entry.or_insert_with(|| (node.name.as_str().into(), self.now.steady_us));
    }

    /// Updates what is known of the link, and answers at once if the peer is new or has restarted.
    fn hear(&mut self, from: &Identity, greeting: &Greeting) {
        let (name, now_us) = (Arc::<str>::from(from.name.as_str()), self.now.steady_us);
        let mut peer = match self.cluster.peers.remove(&name) {
            Some(peer) if peer.incarnation == from.incarnation => peer,
            former => Peer {
                incarnation: from.incarnation,
                welcome: false,
                heard_us: now_us,
                greeted: None,
                alive_after_us: None,
                echoed_us: 0,
                rtt_us: None,
                replaced: former.map_or_else(Vec::new, |former| {
                    let all = former.replaced.into_iter().chain([former.incarnation]);
                    all.filter(|&other| other != from.incarnation).collect()
                }),
                awaits_founding: false,
                dials: None,
                wants_promise: false,
                roster_version: 0,
            },
        };
        let is_new = !peer.welcome || peer.greeted.is_none_or(|(boot, _)| boot != greeting.boot);
        (peer.welcome, peer.heard_us, peer.wants_promise) = (true, now_us, greeting.wants_promise);
        let version = greeting
            .rosters
            .as_ref()
            .map_or(0, |(_, latest)| latest.version);
        peer.roster_version = peer.roster_version.max(version);
        peer.greeted = Some((greeting.boot, greeting.sent_us));
        peer.dials = greeting.peers.get(&self.options.me.name).cloned();
        let echo = greeting
            .echo
            .as_ref()
            .filter(|echo| echo.boot == self.boot && echo.sent_us <= now_us);
        if let Some(echo) = echo.filter(|echo| Some(echo.sent_us) > peer.alive_after_us) {
            (peer.alive_after_us, peer.echoed_us) = (Some(echo.sent_us), now_us);
            peer.rtt_us = Some((now_us - echo.sent_us).saturating_sub(echo.held_us));
            self.cluster.rejections.remove(&from.name);
        }
        peer.awaits_founding = echo.is_some() && greeting.rosters.is_none();
        self.cluster.peers.insert(name.clone(), peer);
        if is_new {
            let protocols = self
                .spaces
                .values_mut()
                .filter_map(|space| space.protocol.as_mut());
            protocols.for_each(|protocol| protocol.introduce(from.incarnation));
            self.greet(name);
        }
    }
}
