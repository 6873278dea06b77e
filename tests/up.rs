//! Local clusters: what happens when one cannot start.

mod common;

use common::cluster;

#[tokio::test]
async fn a_node_that_cannot_start_is_named_with_its_reason() {
    let error = cluster().flags(["--no-such-flag"]).start().await;
    let message = error.unwrap_err().to_string();
    assert!(message.contains("stopped"), "{message}");
    assert_eq!(message.lines().count(), 1, "{message}");
}
