//! Stories that random faults would rarely tell, played in the simulator's world.

use ordo_client::api::Code;
use ordo_ordering::{Kind, NodeId};
use ordo_server::config::SpaceConfig;
use ordo_server::replica::{
    Acks, Action, Answer, Change, Limits, MemberChange, Read, Reply, Request, Write,
};

use super::disk::Disk;
use super::nemesis::Goal;
use super::plan::{Plan, node_name};
use super::workloads::{put, shown};
use super::world::{MS, SPACE, World};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;

fn cluster(protocol: &str) -> World {
    let plan = Plan {
        nodes: 3,
        space: SpaceConfig::with_protocol(Kind::named(protocol).unwrap()),
        limits: Limits {
            repair_bytes: 2000,
            log_bytes: 10_000,
            grace_ms: 1000,
            ..Limits::default()
        },
        planted: Default::default(),
        loses_disks: true,
        skew_ms: 0,
        episodes: 1,
    };
    let mut world = World::new(plan, fastrand::Rng::with_seed(1));
    (0..3).for_each(|_| world.add_node((0..3).map(node_name).collect()));
    world.come_to_rest();
    world
}

fn write(write: Write) -> Request {
    Request::new(SPACE, Action::Write(write))
}

fn set(key: &str, value: u64) -> Request {
    write(Write::Register {
        change: put(key, value, None),
        only_if: Vec::new(),
    })
}

fn add(amount: i64) -> Request {
    write(Write::Add {
        key: "n".to_owned(),
        amount,
    })
}

fn code(reply: Reply) -> Code {
    reply.result.unwrap_err().code
}

impl World {
    fn ask(&mut self, node: usize, request: Request) -> Reply {
        let ticket = self.fresh_number();
        self.step(node, |replica| replica.request(ticket, request))
            .unwrap();
        while !self.unclaimed.contains_key(&ticket) {
            self.run_for(MS);
        }
        self.claim(ticket).unwrap()
    }

    fn isolate(&mut self, node: usize) {
        for other in 0..3 {
            self.links.entry((node, other)).or_default().cut = true;
            self.links.entry((other, node)).or_default().cut = true;
        }
    }

    fn come_to_rest(&mut self) {
        self.heal();
        self.settle();
        assert_eq!(self.violations, [""; 0]);
    }

    fn wipe(&mut self, node: usize) {
        self.crash(node);
        self.nodes[node].disk = Disk::default();
        self.nodes[node].identity.incarnation = NodeId(self.rng.u64(1..));
        self.start(node);
    }

    fn everywhere(&mut self, read: &Read) -> Vec<Answer> {
        (0..3)
            .map(|node| self.read_locally(node, read.clone()).unwrap())
            .collect()
    }
}

#[test]
fn clocks_and_tokens_stay_bounded_while_nodes_are_replaced() {
    let mut world = cluster("vector");
    let (mut session, mut longest) = (None, 0);
    for round in 0..30 {
        let node = round % 3;
        world.wipe(node);
        world.come_to_rest();
        for _ in 0..2 {
            let reply = world.ask(
                node,
                Request {
                    session,
                    acks: Acks::All,
                    ..set("key", round as u64)
                },
            );
            reply.result.unwrap();
            session = reply.session;
            longest = longest.max(session.as_ref().unwrap().len());
        }
        let latest = world.nodes[node]
            .replica
            .as_ref()
            .unwrap()
            .deliveries(SPACE, None, 1)
            .unwrap();
        assert!(
            latest.updates[0].after.len() <= 3,
            "round {round}: {:?}",
            latest.updates[0].after
        );
    }
    // Thirty origins would take 440 characters.
    assert!(longest < 250, "a token grew to {longest}");
    assert!(
        world
            .everywhere(&Read::Register("key".to_owned()))
            .iter()
            .all(|answer| shown(answer) == 29)
    );
}

#[test]
fn a_session_is_told_of_a_write_that_a_wipe_took() {
    let mut world = cluster("vector");
    world.isolate(C);
    let session = world.ask(C, set("key", 1)).session;
    world.wipe(C);
    world.come_to_rest();
    assert_eq!(
        code(world.ask(
            A,
            Request {
                session,
                ..set("key", 2)
            }
        )),
        Code::SessionLost
    );
}

#[test]
fn two_wiped_nodes_do_not_form_an_empty_majority() {
    let mut world = cluster("raft");
    world.ask(C, set("key", 1)).result.unwrap();
    world.isolate(C);
    world.wipe(A);
    world.wipe(B);
    for node in [A, B] {
        assert_eq!(code(world.ask(node, set("key", 2))), Code::NoQuorum);
    }
    world.heal();
    assert_eq!(code(world.ask(A, set("key", 2))), Code::NoQuorum);
    assert_eq!(
        shown(
            &world
                .read_locally(C, Read::Register("key".to_owned()))
                .unwrap()
        ),
        1
    );
}

#[test]
fn a_delete_outlives_its_tombstone_a_snapshot_and_a_restart() {
    let mut world = cluster("sequence");
    world
        .ask(
            A,
            Request {
                acks: Acks::All,
                ..set("key", 1)
            },
        )
        .result
        .unwrap();
    world.isolate(C);
    world.ask(C, set("own", 7)).result.unwrap();
    let change = Change {
        key: "key".to_owned(),
        contents: None,
    };
    world
        .ask(
            A,
            write(Write::Register {
                change,
                only_if: Vec::new(),
            }),
        )
        .result
        .unwrap();
    (0..300).for_each(|value| drop(world.ask(A, set("filler", value))));
    world.run_for(5000 * MS);
    let tombstones =
        |world: &World| world.nodes[A].replica.as_ref().unwrap().status().spaces[SPACE].tombstones;
    assert_eq!(
        tombstones(&world),
        1,
        "it must stay while a member has not seen it"
    );
    assert!(
        world.nodes[A].disk.log.len() < 200,
        "the log must be cut all the same"
    );
    world.come_to_rest();
    assert!(world.nodes.iter().any(|node| node.disk.frame_reads() > 0));
    for node in [A, B, C] {
        world.crash(node);
        world.start(node);
    }
    world.come_to_rest();
    assert_eq!(
        world.everywhere(&Read::Register("key".to_owned())),
        vec![Answer::Value(None); 3]
    );
    assert!(
        world
            .everywhere(&Read::Register("own".to_owned()))
            .iter()
            .all(|answer| shown(answer) == 7)
    );
}

#[test]
fn an_add_retried_across_a_long_partition_counts_once() {
    let mut world = cluster("none");
    let keyed = |amount| Request {
        idempotency_key: Some("once".to_owned()),
        ..add(amount)
    };
    world.isolate(C);
    for node in [A, C] {
        world.ask(node, keyed(5)).result.unwrap();
        // So many that each side needs the other's snapshot.
        (0..100).for_each(|_| drop(world.ask(node, add(1))));
    }
    world
        .nodes
        .iter_mut()
        .for_each(|node| node.skew_ms = 3_600_000);
    world.run_for(3000 * MS);
    assert_eq!(code(world.ask(B, keyed(6))), Code::IdempotencyMismatch);
    world.come_to_rest();
    assert_eq!(
        world.everywhere(&Read::Counter("n".to_owned())),
        vec![Answer::Number(205); 3]
    );
}

#[test]
fn adds_that_overflow_only_together_leave_the_replicas_equal() {
    let mut world = cluster("significant");
    world.isolate(C);
    for node in [A, C] {
        world.ask(node, add(i64::MAX)).result.unwrap();
    }
    assert_eq!(code(world.ask(A, add(1))), Code::Overflow);
    world.come_to_rest();
    let sum = Answer::Number(2 * i128::from(i64::MAX));
    assert_eq!(
        world.everywhere(&Read::Counter("n".to_owned())),
        vec![sum; 3]
    );
}

#[test]
fn a_put_made_after_another_was_seen_wins_whatever_the_clocks_say() {
    let mut world = cluster("none");
    world.nodes[A].skew_ms = 3_600_000;
    let session = world.ask(A, set("key", 1)).session;
    world
        .ask(
            B,
            Request {
                session,
                ..set("key", 2)
            },
        )
        .result
        .unwrap();
    world.come_to_rest();
    assert!(
        world
            .everywhere(&Read::Register("key".to_owned()))
            .iter()
            .all(|answer| shown(answer) == 2)
    );
}

#[test]
fn a_leader_is_elected_over_links_that_take_seconds() {
    let mut world = cluster("raft");
    for pair in (0..3).flat_map(|from| (0..3).map(move |to| (from, to))) {
        world.links.entry(pair).or_default().delay_ms = 1500;
    }
    for node in [A, B, C] {
        world.crash(node);
        world.start(node);
    }
    world
        .ask(
            B,
            Request {
                timeout_ms: 120_000,
                ..set("key", 1)
            },
        )
        .result
        .unwrap();
}

#[test]
fn a_session_reads_its_own_remove_where_the_cancelled_insert_has_not_arrived() {
    let mut world = cluster("none");
    let (key, members) = ("set".to_owned(), vec!["x".to_owned()]);
    world.links.entry((A, C)).or_default().cut = true;
    for node in [C, A] {
        world
            .ask(
                node,
                write(Write::Insert {
                    key: key.clone(),
                    members: members.clone(),
                }),
            )
            .result
            .unwrap();
        world.run_for(100 * MS);
    }
    let session = world
        .ask(
            B,
            write(Write::Remove {
                key: key.clone(),
                members,
            }),
        )
        .session;
    let read = Request {
        session,
        ..Request::new(SPACE, Action::Read(Read::Set(key)))
    };
    assert_eq!(world.ask(C, read).result, Ok(Answer::Members(Vec::new())));
}

#[test]
fn a_space_is_not_redefined_over_a_write_whose_commit_was_not_stored() {
    let mut world = cluster("raft");
    world.ask(A, set("key", 1)).result.unwrap();
    world.crash(A);
    world.plan.space = SpaceConfig::with_protocol(Kind::named("vector").unwrap());
    world.start(A);
    assert!(world.violations[0].contains("holds data under ordering total"));
}

#[test]
fn a_member_that_is_removed_hands_over_its_writes() {
    let mut world = cluster("vector");
    for other in [A, B] {
        world.links.entry((C, other)).or_default().delay_ms = 1000;
    }
    world.ask(C, set("key", 1)).result.unwrap();
    world.goal = Some(Goal::Remove(C));
    while world.goal.is_some() {
        world.pursue_goal();
        world.run_for(200 * MS);
    }
    world.come_to_rest();
    assert_eq!(
        shown(
            &world
                .read_locally(A, Read::Register("key".to_owned()))
                .unwrap()
        ),
        1
    );
}

#[test]
fn an_empty_seat_is_no_copy() {
    let mut world = cluster("raft");
    let (name, address) = ("d".to_owned(), "d".to_owned());
    world.step(A, |replica| {
        replica.change_members(0, MemberChange::Add { name, address }, 1000)
    });
    world.run_for(1000 * MS);
    world.crash(C);
    assert_eq!(
        code(world.ask(
            A,
            Request {
                acks: Acks::Count(3),
                ..set("key", 1)
            }
        )),
        Code::OutcomeUnknown
    );
}

#[test]
fn a_snapshot_gets_through_a_link_that_one_frame_blocks_for_seconds() {
    let mut world = cluster("vector");
    world.isolate(C);
    for key in 0..40 {
        let mut change = put(&key.to_string(), 0, None);
        change.contents.as_mut().unwrap().value = vec![1; 100_000].into();
        let only_if = Vec::new();
        world
            .ask(A, write(Write::Register { change, only_if }))
            .result
            .unwrap();
    }
    world.heal();
    for from in [A, B] {
        world.links.entry((from, C)).or_default().bytes_per_ms = 200;
    }
    // The data alone takes 20 s.
    world.run_for(120_000 * MS);
    let digests = [A, C].map(|node| {
        world.nodes[node]
            .replica
            .as_ref()
            .unwrap()
            .digest(SPACE)
            .unwrap()
    });
    assert_eq!(digests[0], digests[1]);
    assert!(world.nodes.iter().any(|node| node.disk.frame_reads() > 0));
}

#[test]
fn a_replay_moves_values_to_the_shelf_as_memory_fills() {
    let mut world = cluster("none");
    (0..50).for_each(|key| drop(world.ask(A, set(&key.to_string(), key))));
    world.crash(A);
    world.plan.limits.unshelved_bytes = 1000;
    world.start(A);
    assert!(world.nodes[A].disk.shelved() >= 44);
    for key in 0..50 {
        let answer = world.read_locally(A, Read::Register(key.to_string()));
        assert_eq!(shown(&answer.unwrap()), key);
    }
}

#[test]
fn a_new_member_waits_for_updates_that_are_no_longer_named() {
    let mut world = cluster("significant");
    world.ask(A, set("key", 1)).result.unwrap();
    world.run_for(3000 * MS);
    // With no snapshot to be had, the new member cannot catch up.
    world
        .nodes
        .iter_mut()
        .for_each(|node| node.disk_is_full = true);
    world.wipe(C);
    world.run_for(1000 * MS);
    world.ask(A, set("key", 2)).result.unwrap();
    world.run_for(1000 * MS);
    let status = world.nodes[C].replica.as_ref().unwrap().status();
    assert_eq!(status.spaces[SPACE].held_back, 1);
    world.come_to_rest();
    let answers = world.everywhere(&Read::Register("key".to_owned()));
    assert!(answers.iter().all(|answer| shown(answer) == 2));
}
