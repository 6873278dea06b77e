//! Precedence among operations and messages, one small story for each rule.

use ordo_theory::execution::{Execution, Need, Precedence, Relation, Relation::*};

fn precedence(text: &str) -> Precedence {
    let execution: Execution = text.parse().unwrap();
    let written: Execution = execution.to_string().parse().unwrap();
    assert_eq!(
        written.precedence(),
        execution.precedence(),
        "writing lost something"
    );
    execution.precedence().unwrap()
}

fn relations(text: &str, first: &str, second: &str) -> Vec<Relation> {
    let mut pairs = precedence(text).operations.into_iter();
    pairs
        .find(|pair| pair.first == first && pair.second == second)
        .map_or(Vec::new(), |pair| pair.relations)
}

/// What `x` and `y` need at `k`, which does nothing but receive them.
fn need(text: &str) -> Need {
    let pairs = precedence(&format!("{text}\nk: recv x, recv y")).messages;
    pairs
        .iter()
        .find(|pair| pair.first == "x" && pair.second == "y" && pair.receivers == ["k"])
        .unwrap()
        .need
}

#[test]
fn two_instances_at_one_process() {
    let between = |events: &str| relations(&format!("p: {events}"), "a@p", "b@p");
    assert_eq!(
        between("begin a, end a, begin b, end b"),
        [
            FullyPrecedes,
            TopPrecedes,
            TailPrecedes,
            SignificantlyPrecedes
        ]
    );
    assert_eq!(
        between("begin a, end a, begin b, end b\ncompatible b a"),
        [FullyPrecedes, TopPrecedes, TailPrecedes]
    );
    assert_eq!(
        between("begin a, begin b, end a, end b"),
        [TopPrecedes, TailPrecedes, Interleaved]
    );
    assert_eq!(
        between("begin a, begin b, end b, end a"),
        [TopPrecedes, Interleaved, Includes]
    );
    assert!(between("begin a, begin b in a, end b, end a").contains(&InstantiatesDependently));
    assert!(between("begin a, begin b in a, end a, end b").contains(&InstantiatesIndependently));
}

#[test]
fn a_call_is_dependent_if_the_caller_waits_for_the_response() {
    let server = "q: recv ask, begin b for ask, send reply, end b";
    let between = |caller: &str| relations(&format!("p: {caller}\n{server}"), "a@p", "b@q");
    assert_eq!(
        between("begin a, send ask, recv reply, end a"),
        [InstantiatesDependently]
    );
    assert_eq!(
        between("begin a, send ask, end a, recv reply"),
        [InstantiatesIndependently]
    );
}

#[test]
fn significance_follows_conflicts_into_nested_calls() {
    let calls = "
        p: begin write, end write, begin read, send ask, end read
        q: recv ask, begin relay for ask, send on, end relay
        r: recv on, begin inner for on, end inner, begin later, end later";
    for second in ["relay@q", "inner@r", "later@r"] {
        assert_eq!(
            relations(calls, "write@p", second),
            [FullyPrecedes, SignificantlyPrecedes]
        );
        assert_eq!(
            relations(&format!("compatible write read{calls}"), "write@p", second),
            [FullyPrecedes]
        );
    }
    assert_eq!(
        relations("p: begin a, end a\nq: begin b, end b", "a@p", "b@q"),
        []
    );
}

#[test]
fn two_sends_of_one_process() {
    assert_eq!(
        need("p: begin a, send x empty, send y empty, end a"),
        Need::SendOrder
    );
    let in_turn = "p: begin a, send x, end a, begin b, send y, end b";
    assert_eq!(need(in_turn), Need::SendOrder);
    assert_eq!(need(&in_turn.replace("x,", "x empty,")), Need::SendOrder);
    assert_eq!(
        need(&in_turn.replace("x,", "x empty,").replace("y,", "y empty,")),
        Need::AnyOrder
    );
    assert_eq!(need(&format!("compatible a b\n{in_turn}")), Need::AnyOrder);
    assert_eq!(
        need("p: begin a, begin b, send x in a, send y, end a, end b"),
        Need::AnyOrder
    );
}

#[test]
fn a_send_after_a_receive() {
    let after_request =
        |events: &str| need(&format!("o: send x\np: recv x, begin a for x, {events}"));
    assert_eq!(after_request("send y, end a"), Need::SendOrder);
    assert_eq!(after_request("send y empty, end a"), Need::AnyOrder);
    assert_eq!(
        after_request("send y empty, end a\no: recv y"),
        Need::SendOrder
    );
    assert_eq!(
        after_request("end a, begin b, send y, end b"),
        Need::SendOrder
    );
    assert_eq!(
        after_request("end a, begin b, send y empty, end b"),
        Need::AnyOrder
    );
    assert_eq!(
        after_request("end a, begin b, send y, end b\ncompatible a b"),
        Need::AnyOrder
    );
    assert_eq!(
        after_request("begin b, send y, end b, end a"),
        Need::AnyOrder
    );

    let after_response =
        "p: begin a, send ask, recv x, send y, end a\nq: recv ask, begin b for ask, send x, end b";
    assert_eq!(need(after_response), Need::SendOrder);
    assert_eq!(
        need(&after_response.replace("send x", "send x empty")),
        Need::AnyOrder
    );
}

#[test]
fn precedence_passes_through_other_messages() {
    let relay = "o: send x, send via\np: recv via, begin a for via, end a, begin b, send y, end b";
    assert_eq!(need(relay), Need::SendOrder);
    assert_eq!(need(&format!("compatible a b\n{relay}")), Need::AnyOrder);
}

#[test]
fn concurrent_conflicting_requests_need_one_order_everywhere() {
    let text = "
        a: send x
        b: send y
        p: recv x, begin x for x, end x, recv y, begin y for y, end y
        q: recv y, begin y for y, end y, recv x, begin x for x, end x";
    let [pair] = &precedence(text).messages[..] else {
        panic!("expected one pair")
    };
    assert!(pair.need == Need::SameOrder && pair.is_violation());
    assert_eq!(precedence(&format!("compatible x y{text}")).messages, []);
}

#[test]
fn with_nothing_known_of_the_operations_every_causal_order_is_needed() {
    let mut violations = 0;
    for seed in 0..200 {
        let run = ordo_theory::sim::rendezvous::run(
            ordo_theory::sim::rendezvous::Protocol::Asynchronous,
            3,
            4,
            seed,
        )
        .unwrap();
        let pairs = run.execution.precedence().unwrap().messages;
        assert!(
            pairs.iter().all(|pair| pair.need == Need::SendOrder),
            "seed {seed}"
        );
        let violated = pairs.iter().any(|pair| pair.is_violation());
        assert_eq!(
            violated,
            run.execution.classify().causal.is_some(),
            "seed {seed}"
        );
        violations += usize::from(violated);
    }
    assert!(violations > 0);
}
