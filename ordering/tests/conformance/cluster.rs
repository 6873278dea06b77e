//! Nodes with disks, and the links between them, all under a test's control and a judge's eye.

use std::collections::VecDeque;

use bytes::Bytes;
use ordo_ordering::{Dependencies, Effect, IdSet, Ordering, Protocol, TICK_MS};

use crate::judge::{Judge, Updates, Verdict, Violation, each};
use crate::{Subject, node_id, position, submission, updates_in};

#[derive(Clone)]
pub struct Packet {
    pub from: usize,
    pub to: usize,
    pub message: Bytes,
    pub sent_ms: u64,
}

/// What a client has seen, as the protocol names it and as the judge does.
#[derive(Clone, Default)]
pub struct Session {
    pub token: Dependencies,
    pub seen: Updates,
}

#[derive(Clone, Default)]
struct Snapshot {
    saved: Option<Vec<u8>>,
    records: usize,
    delivered: Updates,
    /// It counts once the log is this long.
    valid_from: usize,
}

pub struct Node {
    pub protocol: Box<dyn Protocol>,
    pub log: Vec<Bytes>,
    /// With a submission's record goes the update and what its client had seen.
    pub unstored: VecDeque<(Bytes, Option<(usize, Updates)>)>,
    snapshots: Vec<Snapshot>,
    announced_held: IdSet,
}

pub struct Cluster {
    subject: Subject,
    groups: Vec<Vec<usize>>,
    seed: u64,
    pub nodes: Vec<Node>,
    pub judge: Judge,
    pub in_flight: Vec<Packet>,
    /// Every message so far.
    pub sent: Vec<Packet>,
    pub submitted: usize,
    pub now_ms: u64,
    pub delay_ms: u64,
    pub cut_off: Option<usize>,
    /// Off for updates that the judge has not been told of.
    pub is_judged: bool,
}

impl Cluster {
    pub fn new(subject: Subject, size: usize, groups: &[Vec<usize>], seed: u64) -> Self {
        let node = |me| Node {
            protocol: subject.build(me, size, groups, seed),
            log: Vec::new(),
            unstored: VecDeque::new(),
            snapshots: vec![Snapshot::default()],
            announced_held: IdSet::new(),
        };
        Self {
            subject,
            groups: groups.to_vec(),
            seed,
            nodes: (0..size).map(node).collect(),
            judge: Judge::new(subject, size),
            in_flight: Vec::new(),
            sent: Vec::new(),
            submitted: 0,
            now_ms: 0,
            delay_ms: 0,
            cut_off: None,
            is_judged: true,
        }
    }

    pub fn act(
        &mut self,
        at: usize,
        event: impl FnOnce(&mut dyn Protocol, &mut Vec<Effect>),
    ) -> Verdict {
        let mut effects = Vec::new();
        event(&mut *self.nodes[at].protocol, &mut effects);
        for effect in effects {
            match effect {
                Effect::Persist(record) => self.nodes[at].unstored.push_back((record, None)),
                Effect::Send { to, message } => {
                    assert_ne!(to, node_id(at));
                    let packet = Packet {
                        from: at,
                        to: position(to),
                        message,
                        sent_ms: self.now_ms,
                    };
                    self.sent.push(packet.clone());
                    self.in_flight.push(packet);
                }
                Effect::Hold(id) => self.nodes[at].announced_held.insert(id),
                Effect::Deliver(_) if !self.is_judged => {}
                Effect::Deliver(delivery) => self.judge.delivered(at, &delivery)?,
                other => panic!("{other:?}, though no member has left or fallen far behind"),
            }
        }
        Ok(())
    }

    pub fn submit(&mut self, at: usize, destinations: &[usize]) -> Verdict {
        self.submit_in(&Session::default(), at, destinations)
    }

    pub fn submit_in(&mut self, session: &Session, at: usize, destinations: &[usize]) -> Verdict {
        let update = self.submitted;
        self.submitted += 1;
        self.judge.submitted(update, at, destinations);
        let mut submission = submission(update, destinations);
        submission.dependencies = session.token.clone();
        self.act(at, |node, out| node.submit(submission, out).unwrap())?;
        if !self.subject.is_consensus() {
            self.nodes[at].unstored.back_mut().unwrap().1 = Some((update, session.seen));
        }
        Ok(())
    }

    pub fn receive(&mut self, packet: &Packet) -> Verdict {
        self.act(packet.to, |node, out| {
            node.receive(node_id(packet.from), &packet.message, out)
                .unwrap();
        })
    }

    fn write(&mut self, at: usize, (record, made): (Bytes, Option<(usize, Updates)>)) -> Bytes {
        if let Some((update, brought)) = made {
            self.judge.made(update, brought);
        }
        if self.is_judged {
            self.judge.stored(at, &record);
        }
        self.nodes[at].log.push(record.clone());
        record
    }

    /// Completes the oldest write at a node, if there is one.
    pub fn store(&mut self, at: usize) -> Verdict {
        let Some(entry) = self.nodes[at].unstored.pop_front() else {
            return Ok(());
        };
        let record = self.write(at, entry);
        self.act(at, |node, out| node.stored(&record, out).unwrap())?;
        self.judge.is_prompt(at)
    }

    pub fn flush(&mut self, at: usize) -> Verdict {
        let now_ms = self.now_ms;
        self.act(at, |node, out| node.flush(now_ms, out))
    }

    /// Lets a node finish all that it can do alone.
    pub fn drain(&mut self, at: usize) -> Verdict {
        self.flush(at)?;
        while !self.nodes[at].unstored.is_empty() {
            while !self.nodes[at].unstored.is_empty() {
                self.store(at)?;
            }
            self.flush(at)?;
        }
        Ok(())
    }

    pub fn tick(&mut self) -> Verdict {
        self.now_ms += TICK_MS;
        let now_ms = self.now_ms;
        (0..self.nodes.len()).try_for_each(|at| self.act(at, |node, out| node.tick(now_ms, out)))
    }

    pub fn save(&mut self, at: usize) {
        let node = &mut self.nodes[at];
        node.snapshots.push(Snapshot {
            saved: Some(node.protocol.save()),
            records: node.log.len(),
            delivered: self.judge.nodes[at].delivered,
            valid_from: node.log.len() + node.unstored.len(),
        });
    }

    /// Kills and restarts a node. Its first `lucky` unfinished writes reached the disk unannounced.
    pub fn crash(&mut self, at: usize, lucky: usize) -> Verdict {
        let size = self.nodes.len();
        let node = &mut self.nodes[at];
        let mut unfinished = std::mem::take(&mut node.unstored);
        unfinished.truncate(lucky);
        let length = node.log.len() + unfinished.len();
        node.snapshots.retain(|it| it.valid_from <= length);
        let snapshot = node.snapshots.last().unwrap().clone();
        node.protocol = self.subject.build(at, size, &self.groups, self.seed);
        if let Some(saved) = &snapshot.saved {
            node.protocol.load(saved).unwrap();
        }
        let records = node.log[snapshot.records..].to_vec();
        self.judge.crashed(at);
        let before = std::mem::replace(&mut self.judge.nodes[at].delivered, snapshot.delivered);
        for record in records {
            self.act(at, |node, out| node.replay(&record, out).unwrap())?;
        }
        for entry in unfinished {
            let record = self.write(at, entry);
            self.act(at, |node, out| node.replay(&record, out).unwrap())?;
        }
        // Consensus may have to learn again how far its log is committed.
        match each(before & !self.judge.nodes[at].delivered).next() {
            Some(update) if !self.subject.is_consensus() => Err(Violation::Forgotten(at, update)),
            _ => self.judge.is_prompt(at),
        }
    }

    /// Compares what a node says that it holds with what has reached its disk.
    pub fn check_reports(&self, at: usize) -> Verdict {
        let (node, judge) = (&self.nodes[at], &self.judge);
        let held = node.protocol.held_back(usize::MAX);
        assert_eq!(held.len(), node.protocol.held_back_count());
        let waiting = judge.waiting(at) * Updates::from(!self.subject.is_consensus());
        let mut unreported = waiting;
        for entry in held {
            let update = updates_in(&entry.payload).next().unwrap();
            let mut lacks = IdSet::new();
            each(judge.lacks(at, update)).for_each(|it| lacks.insert(judge.id(it).unwrap()));
            let is_explained = match self.subject.promise {
                Ordering::Total => entry.waits_for.is_empty(),
                _ => !entry.waits_for.is_empty() && lacks.covers(&entry.waits_for),
            };
            if unreported & 1 << update == 0
                || !is_explained
                || !node.announced_held.contains(entry.id)
            {
                return Err(Violation::Misreported(at, update));
            }
            unreported &= !(1 << update);
        }
        let is_held = |update| judge.id(update).is_some_and(|id| node.protocol.holds(id));
        let denied = each(waiting | judge.nodes[at].delivered).filter(|&update| !is_held(update));
        let absent = judge.nodes[at].addressed & !judge.nodes[at].arrived;
        let invented = each(absent).filter(|&update| is_held(update));
        let wrong = each(unreported).chain(denied).chain(invented).next();
        wrong.map_or(Ok(()), |update| Err(Violation::Misreported(at, update)))
    }

    /// Runs for a while with instant disks, and links that only delay.
    pub fn run(&mut self, duration_ms: u64) -> Verdict {
        let end_ms = self.now_ms + duration_ms;
        loop {
            (0..self.nodes.len()).try_for_each(|at| self.drain(at))?;
            let (now_ms, delay_ms, cut_off) = (self.now_ms, self.delay_ms, self.cut_off);
            self.in_flight
                .retain(|packet| cut_off != Some(packet.from) && cut_off != Some(packet.to));
            let due = self
                .in_flight
                .extract_if(.., |it| it.sent_ms + delay_ms <= now_ms);
            let due: Vec<_> = due.collect();
            due.iter().try_for_each(|packet| self.receive(packet))?;
            if due.is_empty() {
                if now_ms >= end_ms {
                    return Ok(());
                }
                self.tick()?;
            }
        }
    }

    /// Runs until everything is delivered, or until it is plain that it never will be.
    pub fn finish(&mut self) -> Verdict {
        let end_ms = self.now_ms + 30_000;
        self.run(0)?;
        while self.judge.is_complete().is_err() && self.now_ms < end_ms {
            self.run(TICK_MS)?;
        }
        self.judge.conclude()
    }
}
