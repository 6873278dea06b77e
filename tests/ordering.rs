//! What each ordering does and prevents, shown on real processes with real faults.

mod common;

use common::{Answer, Lab, cluster, eventually, eventually_some};
use futures_util::future::join_all;
use serde_json::{Value, json};

const NODES: [&str; 3] = ["a", "b", "c"];
const WEAK_SPACES: [&str; 4] = ["none", "fifo", "causal", "significant"];

async fn put(lab: &Lab, node: &str, path: &str, value: &str) -> Answer {
    lab.put(node, path).body(value).send().await.expect(204)
}

async fn post(lab: &Lab, node: &str, path: &str, body: Value) -> Answer {
    lab.post(node, path).json(body).send().await
}

async fn has(lab: &Lab, node: &str, path: &str) -> bool {
    let answer = lab.get(node, path).send().await;
    assert!(matches!(answer.status, 200 | 404), "{}", answer.text());
    answer.status == 200
}

/// A put in a total space, repeated through elections.
async fn put_eventually(lab: &Lab, node: &str, path: &str, value: &str) {
    let path = format!("{path}?timeout=1s");
    let put = async || lab.put(node, &path).body(value).send().await.status == 204;
    eventually(&format!("{node} takes a put"), put).await;
}

/// What `c` did with a write from `b` that was made after `b` had applied one from `a`.
#[derive(Debug, PartialEq)]
enum Fate {
    Overtook,
    HeldBack,
}

/// Plays question and answer, with the link from `a` to `c` slowed, until `c` meets the answer
/// first. Another try is needed only if the machine stalls until `b` has relayed the question.
async fn fate_of_answer(lab: &Lab, space: &str, name: &str, has_read_question: bool) -> Fate {
    let held_back = async || lab.status("c").await["spaces"][space]["held_back"] != 0;
    let mut attempt = 0;
    eventually_some("the answer reaches c before the question", async || {
        attempt += 1;
        let question = format!("/v1/kv/{space}/{name}-question-{attempt}");
        let answer = format!("/v1/kv/{space}/{name}-answer-{attempt}");
        eventually("c holds nothing back", async || !held_back().await).await;
        put(lab, "a", &question, "why?").await;
        lab.await_value("b", &question, "why?").await;
        let mut write = lab.put("b", &answer).body("because");
        if has_read_question {
            write = write.after(&lab.get("b", &question).send().await);
        }
        write.send().await.expect(204);
        let mut was_held_back = false;
        eventually("c shows the answer", async || {
            was_held_back |= held_back().await;
            has(lab, "c", &answer).await
        })
        .await;
        match has(lab, "c", &question).await {
            true => was_held_back.then_some(Fate::HeldBack),
            false => Some(Fate::Overtook),
        }
    })
    .await
}

async fn with_slow_link() -> Lab {
    let lab = Lab::start(cluster()).await;
    lab.set_links("a", json!({"c": {"delay_ms": 600_000}}))
        .await;
    lab
}

#[tokio::test]
async fn an_answer_overtakes_its_question_in_fifo_and_never_in_causal() {
    let lab = with_slow_link().await;
    let (fifo, causal) = tokio::join!(
        fate_of_answer(&lab, "fifo", "chat", true),
        fate_of_answer(&lab, "causal", "chat", true),
    );
    assert_eq!((fifo, causal), (Fate::Overtook, Fate::HeldBack));
}

#[tokio::test]
async fn significant_holds_back_only_a_write_that_follows_a_read() {
    let lab = with_slow_link().await;
    let significant = async {
        let unrelated = fate_of_answer(&lab, "significant", "unrelated", false).await;
        (
            unrelated,
            fate_of_answer(&lab, "significant", "reply", true).await,
        )
    };
    let causal = fate_of_answer(&lab, "causal", "unrelated", false);
    let (significant, causal) = tokio::join!(significant, causal);
    assert_eq!(significant, (Fate::Overtook, Fate::HeldBack));
    assert_eq!(causal, Fate::HeldBack);
}

#[tokio::test]
async fn concurrent_puts_leave_the_replicas_different_only_if_settled_by_arrival() {
    let config = r#"
        spaces.arrival = { ordering = "causal", concurrent = "arrival" }
        spaces.latest = { ordering = "causal" }
        spaces.total = { ordering = "total" }
    "#;
    let lab = Lab::start(cluster().nodes(2).config(config)).await;
    let (at_a, at_b) = (
        put_eventually(&lab, "a", "/v1/kv/total/x", "from a"),
        put_eventually(&lab, "b", "/v1/kv/total/x", "from b"),
    );
    tokio::join!(at_a, at_b);
    lab.isolate("a").await;
    for path in ["/v1/kv/arrival/x", "/v1/kv/latest/x"] {
        put(&lab, "a", path, "from a").await;
        put(&lab, "b", path, "from b").await;
    }
    lab.heal().await;
    lab.await_value("a", "/v1/kv/arrival/x", "from b").await;
    lab.await_value("b", "/v1/kv/arrival/x", "from a").await;
    lab.converged("latest").await;
    lab.converged("total").await;
}

#[tokio::test]
async fn total_outlives_its_leader_which_serves_no_stale_read() {
    let lab = Lab::start(cluster()).await;
    let path = "/v1/kv/total/x";
    put_eventually(&lab, "a", path, "old").await;
    let deposed = lab.leader("a").await;
    lab.await_value(&deposed, path, "old").await;
    lab.isolate(&deposed).await;
    let other = lab.others(&deposed).remove(0);
    put_eventually(&lab, &other, path, "new").await;
    let strict = format!("{path}?timeout=200ms");
    lab.get(&deposed, &strict).send().await.expect(503);
    let local = lab
        .get(&deposed, &format!("{path}?read=local"))
        .send()
        .await;
    assert_eq!(local.text(), "old");

    lab.heal().await;
    let killed = lab.leader(&other).await;
    lab.node(&killed).kill();
    put_eventually(&lab, &lab.others(&killed)[0], path, "newest").await;
    // From its first moment back it answers with the latest value, or not at all.
    lab.spawn(&killed).unwrap();
    let first = eventually_some("the old leader answers", async || {
        let answer = lab.get(&killed, &strict).try_send().await.ok()?;
        (answer.status != 503).then_some(answer)
    });
    assert_eq!(first.await.text(), "newest");
}

#[tokio::test]
async fn a_node_that_is_cut_off_takes_writes_and_nothing_is_lost_on_healing() {
    let lab = Lab::start(cluster()).await;
    for space in WEAK_SPACES {
        put(&lab, "a", &format!("/v1/kv/{space}/doomed?acks=all"), "1").await;
    }
    lab.isolate("c").await;
    for space in WEAK_SPACES {
        let doomed = format!("/v1/kv/{space}/doomed");
        lab.await_value("c", &doomed, "1").await;
        lab.delete("c", &doomed).send().await.expect(204);
        for node in ["a", "c"] {
            for (route, body) in [
                ("counters", json!({"add": 2})),
                ("sets", json!({"insert": [node]})),
                ("accounts", json!({"deposit": 5})),
            ] {
                let path = format!("/v1/{route}/{space}/x");
                post(&lab, node, &path, body).await.expect_success();
            }
        }
    }
    let path = "/v1/accounts/significant/x?timeout=200ms";
    assert!(post(&lab, "c", path, json!({"withdraw": 0})).await.status >= 503);
    lab.heal().await;
    for (space, node) in WEAK_SPACES
        .iter()
        .flat_map(|it| NODES.map(|node| (it, node)))
    {
        for (route, expected) in [
            ("counters", json!({"value": 4})),
            ("sets", json!({"members": ["a", "c"]})),
            ("accounts", json!({"balance": 10})),
        ] {
            let path = format!("/v1/{route}/{space}/x");
            lab.await_json(node, &path, expected).await;
        }
        lab.converged(space).await;
        assert!(!has(&lab, node, &format!("/v1/kv/{space}/doomed")).await);
    }
}

#[tokio::test]
async fn racing_withdrawals_never_overdraw_and_transfers_conserve_money() {
    let lab = &Lab::start(cluster()).await;
    // Retried under one key, so that an election cannot leave an outcome in doubt.
    let pay = async |node: &str, path: &str, name: String, body: &Value| {
        let settled = eventually_some("a payment is settled", async || {
            let call = lab.post(node, path).header("idempotency-key", &name);
            let answer = call.json(body.clone()).send().await;
            (answer.status < 500).then_some(answer)
        });
        let answer = settled.await;
        answer.is_success() || answer.expect(409).is_success()
    };
    for space in ["significant", "total"] {
        let (from, to) = (
            format!("/v1/accounts/{space}/from"),
            format!("/v1/accounts/{space}/to"),
        );
        pay("a", &from, "deposit".into(), &json!({"deposit": 100})).await;
        for node in NODES {
            lab.await_json(node, &from, json!({"balance": 100})).await;
        }
        let bodies = [json!({"withdraw": 10}), json!({"transfer": 10, "to": "to"})];
        let payments = (0..24).map(|it| pay(NODES[it % 3], &from, it.to_string(), &bodies[it % 2]));
        let paid = join_all(payments).await;
        assert_eq!(paid.iter().filter(|&&it| it).count(), 10, "in {space}");
        let transfers = paid.iter().skip(1).step_by(2).filter(|&&it| it).count();
        for node in NODES {
            lab.await_json(node, &from, json!({"balance": 0})).await;
            lab.await_json(node, &to, json!({"balance": 10 * transfers}))
                .await;
        }
    }
}

#[tokio::test]
async fn a_retry_counts_once_across_a_partition_and_a_restart() {
    let lab = Lab::start(cluster()).await;
    let retry_at = async |node| {
        for space in WEAK_SPACES {
            for (route, body) in [
                ("counters", json!({"add": 7})),
                ("accounts", json!({"deposit": 7})),
            ] {
                let call = lab.post(node, &format!("/v1/{route}/{space}/x"));
                let call = call.header("idempotency-key", route).json(body);
                call.send().await.expect_success();
            }
        }
    };
    lab.isolate("a").await;
    retry_at("a").await;
    retry_at("b").await;
    lab.restart("b").await.unwrap();
    retry_at("b").await;
    lab.heal().await;
    retry_at("c").await;
    for space in WEAK_SPACES {
        // One copy alone would make 7 too, so wait until every node has had both sides' copies.
        for node in NODES {
            eventually("both copies have arrived", async || {
                let log = lab.json(node, &format!("/v1/deliveries/{space}")).await;
                let spans = log["before"].as_array().unwrap().iter();
                let length = |span: &Value| {
                    span["last"].as_u64().unwrap() - span["first"].as_u64().unwrap() + 1
                };
                spans.map(length).sum::<u64>() + log["updates"].as_array().unwrap().len() as u64
                    >= 4
            })
            .await;
        }
        for node in NODES {
            let counter = lab.json(node, &format!("/v1/counters/{space}/x")).await;
            let account = lab.json(node, &format!("/v1/accounts/{space}/x")).await;
            assert_eq!(
                (&counter["value"], &account["balance"]),
                (&json!(7), &json!(7))
            );
        }
    }
}

#[tokio::test]
async fn a_session_that_moves_across_a_partition_is_refused_and_not_weakened() {
    let lab = Lab::start(cluster()).await;
    lab.isolate("a").await;
    let mut sessions = Vec::new();
    for space in WEAK_SPACES {
        let path = format!("/v1/kv/{space}/x");
        let written = put(&lab, "a", &path, "mine").await;
        let seen = lab.get("a", &path).send().await.expect(200);
        for earlier in [&written, &seen] {
            let read = lab.get("b", &format!("{path}?timeout=50ms")).after(earlier);
            assert_eq!(read.send().await.expect(503).json()["code"], "behind");
        }
        assert!(
            !has(&lab, "b", &path).await,
            "without a token, b answers at once"
        );
        sessions.push((path, written));
    }
    lab.heal().await;
    for (path, written) in sessions {
        let read = lab.get("b", &format!("{path}?timeout=60s")).after(&written);
        assert_eq!(read.send().await.text(), "mine");
    }
}

#[tokio::test]
async fn a_node_that_was_down_catches_up_on_two_origins_with_no_write_to_prompt_it() {
    let lab = Lab::start(cluster()).await;
    lab.node("c").kill();
    put_eventually(&lab, "a", "/v1/kv/total/x", "missed").await;
    for space in WEAK_SPACES {
        // Each write follows one from the other node, so neither origin can be caught up on alone.
        let mut last = put(&lab, "a", &format!("/v1/kv/{space}/x"), "0").await;
        for step in 1..=10 {
            let path = format!("/v1/kv/{space}/x?timeout=60s");
            let write = lab.put(NODES[step % 2], &path).after(&last);
            last = write.body(step.to_string()).send().await.expect(204);
        }
    }
    lab.restart("c").await.unwrap();
    for space in WEAK_SPACES {
        lab.await_value("c", &format!("/v1/kv/{space}/x"), "10")
            .await;
    }
    lab.await_value("c", "/v1/kv/total/x?read=local", "missed")
        .await;
}

async fn await_vote(lab: &Lab, node: &str) {
    let own = lab.status(node).await["incarnation"].take();
    eventually(&format!("{node} votes"), async || {
        let seat = &lab.status(node).await["members"][node];
        seat["voter"] == true && seat["incarnation"] == own
    })
    .await;
}

#[tokio::test]
async fn a_wiped_node_rejoins_and_nothing_waits_for_what_it_lost() {
    let lab = Lab::start(cluster()).await;
    put_eventually(&lab, "c", "/v1/kv/total/kept", "1").await;
    put(&lab, "c", "/v1/kv/causal/kept?acks=all", "1").await;
    lab.isolate("c").await;
    let lost = put(&lab, "c", "/v1/kv/causal/lost", "1").await;
    lab.node("c").wipe().unwrap();
    lab.heal().await;
    lab.restart("c").await.unwrap();
    await_vote(&lab, "c").await;
    lab.await_value("c", "/v1/kv/causal/kept", "1").await;
    lab.await_value("c", "/v1/kv/total/kept", "1").await;
    for space in WEAK_SPACES {
        let path = format!("/v1/kv/{space}/new");
        put(&lab, "c", &path, "1").await;
        lab.await_value("a", &path, "1").await;
    }
    let verdict = eventually_some("the lost session is told so", async || {
        let read = lab
            .get("a", "/v1/kv/causal/lost?timeout=200ms")
            .after(&lost);
        Some(read.send().await).filter(|answer| answer.status != 503)
    });
    verdict.await.expect(410);
    // Its vote counts: with it, one other node is a majority.
    lab.node("a").kill();
    put_eventually(&lab, "c", "/v1/kv/total/new", "1").await;
}

/// Repeats a change of members until it shows, since an election may interrupt it.
async fn change_members(lab: &Lab, name: &str, address: Option<String>) {
    eventually("the members have changed", async || {
        let call = match &address {
            Some(address) => {
                let member = json!({"name": name, "address": address});
                lab.post("b", "/v1/members").json(member)
            }
            None => lab.delete("b", &format!("/v1/members/{name}")),
        };
        call.send().await;
        let members = lab.json("b", "/v1/members").await;
        members["members"].get(name).is_some() == address.is_some()
    })
    .await;
}

#[tokio::test]
async fn a_member_can_be_added_and_another_removed() {
    let mut lab = Lab::start(cluster()).await;
    put(&lab, "a", "/v1/kv/causal/old", "1").await;
    put_eventually(&lab, "a", "/v1/kv/total/old", "1").await;
    let address = lab.add_node("d").unwrap().peer_address();
    change_members(&lab, "d", Some(address.to_string())).await;
    lab.restart("d").await.unwrap();
    await_vote(&lab, "d").await;
    lab.await_value("d", "/v1/kv/causal/old", "1").await;
    lab.await_value("d", "/v1/kv/total/old", "1").await;

    change_members(&lab, "a", None).await;
    lab.forget_node("a");
    put(&lab, "d", "/v1/kv/causal/new?acks=all&timeout=60s", "1").await;
    // Two of three are a majority, where two of four were not.
    lab.node("c").kill();
    put_eventually(&lab, "d", "/v1/kv/total/new", "1").await;
    lab.await_value("b", "/v1/kv/causal/new", "1").await;
}

#[tokio::test]
async fn a_space_can_be_added_by_a_rolling_restart() {
    let before = "spaces.old.ordering = 'total'\n";
    let mut lab = Lab::start(cluster().config(before)).await;
    let added = "spaces.chat.ordering = 'causal'\nspaces.locks.ordering = 'total'\n";
    lab.set_config(&format!("{before}{added}")).unwrap();
    for node in NODES {
        assert!(lab.terminate(node).await.unwrap().success());
        lab.restart(node).await.unwrap();
        put_eventually(&lab, node, "/v1/kv/old/x", node).await;
        put_eventually(&lab, node, &format!("/v1/kv/chat/{node}"), "here").await;
    }
    put_eventually(&lab, "a", "/v1/kv/locks/x", "1").await;
    for node in NODES {
        lab.await_value(node, "/v1/kv/old/x", "c").await;
        lab.await_value(node, "/v1/kv/locks/x", "1").await;
        lab.await_value(node, "/v1/kv/chat/a", "here").await;
    }
    lab.converged("chat").await;
}
