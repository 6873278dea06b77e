//! Runs the programs in `examples/`.

#![allow(dead_code, reason = "each example has a `main` of its own")]

#[path = "../examples/chat.rs"]
mod chat;
mod common;
#[path = "../examples/lock.rs"]
mod lock;
#[path = "../examples/own_table.rs"]
mod own_table;

use common::{Lab, PATIENCE, cluster};
use ordo_client::Client;

#[tokio::test]
async fn the_lock_loses_no_entry_and_the_chat_keeps_its_order() {
    let lab = Lab::start(cluster()).await;
    let client = Client::new(lab.urls()).unwrap().with_timeout(PATIENCE);

    let mut diary = lock::run(&client).await.unwrap().into_bytes();
    diary.sort_unstable();
    assert_eq!(diary, b"abc");
    assert_eq!(client.get("total", "lock").await.unwrap(), None);

    let messages = chat::run(&client, "causal").await.unwrap();
    assert_eq!(
        messages,
        ["Has anyone seen my keys?", "They are on the table."]
    );
}

#[test]
fn a_table_of_ones_own_holds_back_only_what_conflicts() {
    assert_eq!(own_table::run().unwrap(), ["vote 2", "vote 1", "reset"]);
}
