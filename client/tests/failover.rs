//! What a call reports, and what it sends again, when nodes fail in each way.

mod mock;

use std::time::Duration;

use mock::{Mock, Reply, answer, hang_up, problem, written};
use ordo_client::api::Code;
use ordo_client::{Client, Error};

fn client(nodes: &[&Mock]) -> Client {
    let client = Client::new(nodes.iter().map(|node| &node.url)).unwrap();
    client.with_timeout(Duration::from_secs(60))
}

/// Each way in which an attempt can end with its write in doubt.
fn doubts() -> [Reply; 6] {
    [
        hang_up(),
        problem(504, "outcome_unknown"),
        problem(500, "something_new"),
        answer(502, "", "a proxy's page"),
        answer(503, "", "a proxy's page"),
        answer(200, "content-length: 99\r\n", "{"),
    ]
}

#[tokio::test]
async fn a_write_moves_on_under_one_idempotency_key_and_stays_with_the_node_that_works() {
    for failure in doubts().into_iter().chain([problem(503, "no_quorum")]) {
        let (down, bad) = (Mock::down(), Mock::start([failure]).await);
        let good = Mock::start([written("t")]).await;
        let client = client(&[&down, &bad, &good]);

        client.add("s", "k", 1).await.unwrap();
        client.add("s", "k", 1).await.unwrap();
        let keys = good.headers("idempotency-key");
        assert_eq!(bad.headers("idempotency-key"), keys[..1]);
        assert_ne!(keys[0], keys[1]);
        assert_eq!(client.endpoint(), good.url);
    }
}

#[tokio::test]
async fn a_refusal_after_doubt_is_still_doubt() {
    for doubt in doubts() {
        let first = Mock::start([doubt]).await;
        let second = Mock::start([problem(412, "condition_failed")]).await;
        let put = client(&[&first, &second]).put("s", "k", "v").if_absent();

        let error = put.await.unwrap_err();
        assert!(error.may_have_happened() && error.code().is_none());
        assert!(error.to_string().contains("condition_failed"), "{error}");
        let Error::OutcomeUnknown {
            idempotency_key, ..
        } = error
        else {
            unreachable!()
        };
        assert_eq!(first.headers("idempotency-key"), [idempotency_key.unwrap()]);
    }
}

#[tokio::test]
async fn doubt_outlasts_later_rounds() {
    let busy = || problem(503, "overloaded");
    let node = Mock::start([
        hang_up(),
        busy(),
        busy(),
        problem(409, "insufficient_funds"),
    ])
    .await;
    let error = client(&[&node]).withdraw("s", "k", 1).await.unwrap_err();
    assert!(error.may_have_happened(), "{error}");
    assert_eq!(node.seen().len(), 4);
}

#[tokio::test]
async fn refusals_and_closed_ports_leave_no_doubt() {
    let (down, busy) = (Mock::down(), Mock::start([problem(503, "behind")]).await);
    let strict = Mock::start([problem(409, "insufficient_funds")]).await;
    let spare = Mock::start([written("t")]).await;

    let error = client(&[&down, &busy, &strict, &spare])
        .withdraw("s", "k", 1)
        .await
        .unwrap_err();
    assert_eq!(error.code(), Some(Code::InsufficientFunds));
    assert!(!error.may_have_happened() && spare.seen().is_empty());

    let error = client(&[&down]).put("s", "k", "v").await.unwrap_err();
    assert!(matches!(&error, Error::Unreachable(text) if text.contains(&down.url)));
}

#[tokio::test]
async fn a_retry_after_that_is_past_the_timeout_ends_the_call() {
    let body = mock::problem_json(503, "overloaded");
    let node = Mock::start([answer(503, "retry-after: 3600\r\n", &body)]).await;
    let error = client(&[&node]).put("s", "k", "v").await.unwrap_err();
    assert_eq!(
        (error.code(), node.seen().len()),
        (Some(Code::Overloaded), 1)
    );
}

#[tokio::test]
async fn without_retries_each_call_is_one_attempt() {
    for doubt in doubts() {
        let (bad, good) = (
            Mock::start([doubt]).await,
            Mock::start([written("t")]).await,
        );
        let client = client(&[&bad, &good]).without_retries();
        assert!(
            client
                .put("s", "k", "v")
                .await
                .unwrap_err()
                .may_have_happened()
        );
        assert!(good.seen().is_empty());
        client.put("s", "k", "v").await.unwrap();
    }
}

#[tokio::test]
async fn a_read_is_never_in_doubt() {
    for doubt in doubts() {
        let node = Mock::start([doubt]).await;
        let error = client(&[&node])
            .without_retries()
            .counter("s", "k")
            .await
            .unwrap_err();
        assert!(!error.may_have_happened(), "{error}");
    }
}

#[tokio::test]
async fn a_success_that_cannot_be_read_is_not_called_a_failure() {
    let node = Mock::start([answer(200, "", "<html>")]).await;
    assert!(
        client(&[&node])
            .add("s", "k", 1)
            .await
            .unwrap_err()
            .may_have_happened()
    );
    assert!(
        client(&[&node])
            .put("s", "k", "v")
            .await
            .unwrap_err()
            .may_have_happened()
    );
}

#[tokio::test]
async fn a_node_that_hangs_leaves_time_for_the_next_and_never_hangs_the_call() {
    let (hung, good) = (
        Mock::start([Reply::Hang]).await,
        Mock::start([written("t")]).await,
    );
    let moved = client(&[&hung, &good])
        .add("s", "k", 1)
        .timeout(Duration::from_secs(4));
    let alone = client(&[&hung])
        .add("s", "k", 1)
        .timeout(Duration::from_millis(10));
    let (moved, alone) = tokio::join!(moved, alone);
    moved.unwrap();
    assert!(alone.unwrap_err().may_have_happened());
}

#[tokio::test]
async fn faults_never_go_to_another_node() {
    let (down, other) = (Mock::down(), Mock::start([answer(204, "", "")]).await);
    assert!(client(&[&down, &other]).heal().await.is_err());
    assert!(other.seen().is_empty());
}
