//! A watch whose stream breaks.

mod mock;

use mock::{Mock, Reply, answer, problem, problem_json};
use ordo_client::Client;
use ordo_client::api::Code;

fn stream(body: &str) -> Reply {
    answer(200, "ordo-position: 0\r\n", body)
}

fn event(id: &str) -> String {
    format!("id: {id}\ndata: {{\"key\": \"k{id}\", \"op\": \"put\"}}\n\n")
}

fn error(status: u16, code: &str) -> String {
    format!("event: error\ndata: {}\n\n", problem_json(status, code))
}

#[tokio::test]
async fn it_resumes_at_its_own_node_after_the_last_whole_event() {
    let torn = event("2");
    let node = Mock::start([
        stream(""),
        stream(&(event("1") + torn.trim_end())),
        stream(&(event("2") + ": idle\n\nid: 5\n\n" + &error(503, "unavailable"))),
        stream(&event("6").replace('\n', "\r\n")),
    ])
    .await;
    let other = Mock::start([stream(&event("9"))]).await;
    let client = Client::new([&node.url, &other.url]).unwrap();

    let mut watch = client.watch("s").await.unwrap();
    for key in ["k1", "k2", "k6"] {
        assert_eq!(watch.next().await.unwrap().key, key);
    }
    assert_eq!(node.headers("last-event-id"), ["-", "0", "1", "5"]);
    assert_eq!(watch.position(), "6");
    assert!(other.seen().is_empty());
}

#[tokio::test]
async fn it_never_skips_a_gap_in_silence() {
    let gone = || problem(410, "position_gone");
    for last_words in [String::new(), error(410, "position_gone")] {
        let node = Mock::start([stream(&(event("1") + &last_words)), gone()]).await;
        let mut watch = Client::new([&node.url]).unwrap().watch("s").await.unwrap();
        watch.next().await.unwrap();
        for _ in 0..2 {
            assert_eq!(
                watch.next().await.unwrap_err().code(),
                Some(Code::PositionGone)
            );
        }
    }
}

#[tokio::test]
async fn it_finds_the_node_that_a_position_belongs_to() {
    let stranger = Mock::start([problem(410, "position_gone")]).await;
    let owner = Mock::start([stream(&event("4"))]).await;
    let client = Client::new([&stranger.url, &owner.url]).unwrap();
    let watch = client.watch("s").after("3").await.unwrap();
    assert_eq!(watch.endpoint(), owner.url);

    let error = client.nodes()[0].watch("s").after("3").await.unwrap_err();
    assert_eq!(error.code(), Some(Code::PositionGone));
    assert_eq!(stranger.seen().len(), 2);
}
