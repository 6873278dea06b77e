//! What goes on the wire: keys, options, credentials and session tokens.

mod mock;

use std::time::Duration;

use mock::{Mock, Reply, answer, problem, problem_json, written};
use ordo_client::api::Code;
use ordo_client::{Acks, Client, Error, Session};

#[tokio::test]
async fn a_key_reaches_the_node_as_it_is() {
    let node = Mock::start([written("t")]).await;
    let client = Client::builder([&node.url])
        .token(" secret\n")
        .build()
        .unwrap();
    for (key, sent) in [
        (".", "%2E"),
        ("..", "%2E%2E"),
        ("a/../b", "a%2F..%2Fb"),
        ("%2e", "%252e"),
        ("é ?#\\\n", "%C3%A9%20%3F%23%5C%0A"),
    ] {
        client.put("s", key, "v").await.unwrap();
        let seen = node.seen().pop().unwrap();
        assert!(
            seen.target.starts_with(&format!("/v1/kv/s/{sent}?")),
            "{seen:?}"
        );
        assert_eq!(seen.header("authorization"), Some("Bearer secret"));
    }
    assert!(!format!("{client:?} {:?}", client.get("s", "k")).contains("secret"));
}

#[tokio::test]
async fn options_become_parameters_and_headers() {
    let node = Mock::start([written("t")]).await;
    let put = Client::new([&node.url]).unwrap().put("s", "k", "v");
    let put = put
        .acks(Acks::All)
        .ttl(Duration::from_micros(1500))
        .timeout(Duration::MAX);
    put.idempotency_key("mine").if_match("0-7").await.unwrap();

    let seen = &node.seen()[0];
    assert_eq!(seen.target, "/v1/kv/s/k?acks=all&ttl=2ms&timeout=60000ms");
    assert_eq!(seen.header("if-match"), Some("\"0-7\""));
    assert_eq!(seen.header("idempotency-key"), Some("mine"));
}

#[tokio::test]
async fn bad_arguments_are_refused_before_anything_is_sent() {
    let node = Mock::start([written("t")]).await;
    let client = Client::new([&node.url]).unwrap();
    for put in [
        client.put("s", "", "v"),
        client.put("s", &"k".repeat(1025), "v"),
        client.put("..", "k", "v"),
        client.put("s", "k", vec![0; (1 << 20) + 1]),
        client.put("s", "k", "v").content_type("a\r\nb: c"),
    ] {
        assert!(matches!(put.await, Err(Error::Invalid(_))));
    }
    assert!(node.seen().is_empty());

    for endpoint in ["", "ftp://a", "a:port", "http://me:secret@a", "a/?b"] {
        let error = Client::new([endpoint]).unwrap_err().to_string();
        assert!(error.contains("not an endpoint") && !error.contains("secret"));
    }
    assert!(Client::new([""; 0]).is_err());
    assert!(
        Client::builder([&node.url])
            .tls_ca("no PEM")
            .build()
            .is_err()
    );
    assert!(Client::builder([&node.url]).token("\n").build().is_err());
}

#[tokio::test]
async fn a_missing_key_is_none_and_advances_the_session_but_a_missing_space_is_an_error() {
    let missing = answer(404, "ordo-session: t\r\n", &problem_json(404, "not_found"));
    let node = Mock::start([missing, problem(404, "unknown_space")]).await;
    let client = Client::new([&node.url]).unwrap();
    assert_eq!(client.get("s", "k").await.unwrap(), None);
    assert_eq!(
        client.get("s", "k").await.unwrap_err().code(),
        Some(Code::UnknownSpace)
    );
    assert_eq!(client.session().unwrap().token("s").unwrap(), "t");
}

#[tokio::test]
async fn a_session_has_a_token_for_each_space_and_goes_between_nodes() {
    let a = Mock::start([Reply::ExtendSession]).await;
    let b = Mock::start([Reply::ExtendSession]).await;
    let client = Client::new([&a.url]).unwrap();
    let at_b = client.at(&b.url).unwrap();
    client.put("s", "k", "v").await.unwrap();

    let fork = client.session().unwrap().fork();
    at_b.put("s", "k", "v").await.unwrap();
    at_b.put("other", "k", "v").await.unwrap();
    at_b.without_session().put("s", "k", "v").await.unwrap();
    at_b.with_session(fork).put("s", "k", "v").await.unwrap();
    assert_eq!(b.headers("ordo-session"), ["+", "-", "-", "+"]);

    let imported = Session::from_tokens(client.session().unwrap().tokens());
    client
        .with_session(imported)
        .put("s", "k", "v")
        .await
        .unwrap();
    assert_eq!(a.headers("ordo-session"), ["-", "++"]);
}

#[tokio::test]
async fn concurrent_calls_of_one_session_forget_none_of_each_other() {
    let node = Mock::start([Reply::ExtendSession]).await;
    let client = Client::new([&node.url])
        .unwrap()
        .with_timeout(Duration::from_secs(60));
    let calls = (0..20).map(|_| client.put("s", "k", "v").into_future());
    for result in tokio::task::JoinSet::from_iter(calls).join_all().await {
        result.unwrap();
    }
    assert_eq!(client.session().unwrap().token("s"), Some("+".repeat(20)));
}

#[tokio::test]
async fn a_call_that_never_gets_its_turn_did_not_happen_and_a_dropped_call_frees_the_turn() {
    let node = Mock::start([Reply::Hang, written("t")]).await;
    let client = Client::new([&node.url])
        .unwrap()
        .with_timeout(Duration::from_secs(60));
    let stuck = tokio::spawn(client.put("s", "k", "v").into_future());
    while node.seen().is_empty() {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    let queued = client.put("s", "k", "v").timeout(Duration::from_millis(10));
    assert!(matches!(queued.await, Err(Error::SessionBusy)));
    stuck.abort();
    client.put("s", "k", "v").await.unwrap();
}
