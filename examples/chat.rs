//! A chat in causal order: an answer never shows before its question, however slow a link is.
//!
//! Start `ordo up`, then run `cargo run --example chat`. Pass `fifo` to see the answer come first.

use ordo_client::api::{Faults, LinkFaults};
use ordo_client::{Client, Error, Session};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let client = Client::new(["127.0.0.1:7001", "127.0.0.1:7002", "127.0.0.1:7003"])?;
    let space = std::env::args().nth(1).unwrap_or("causal".into());
    for message in run(&client, &space).await? {
        println!("Carol reads: {message}");
    }
    Ok(())
}

/// Plays the chat on the nodes a, b and c, and returns the messages as Carol gets them.
pub async fn run(client: &Client, space: &str) -> Result<Vec<String>, Error> {
    let nodes = client.nodes();
    let [alice, bob, carol] = [0, 1, 2].map(|node| nodes[node].with_session(Session::new()));
    let mut bob_screen = bob.watch(space).prefix("chat/").await?;
    let mut carol_screen = carol.watch(space).prefix("chat/").await?;

    // Alice's question takes a second to reach Carol's node. Bob's answer gets there at once.
    alice
        .set_faults(&Faults::default().link("c", LinkFaults::delayed(1000)))
        .await?;
    alice
        .put(space, "chat/alice", "Has anyone seen my keys?")
        .await?;
    bob_screen.next().await?;
    bob.put(space, "chat/bob", "They are on the table.").await?;

    let messages = [carol_screen.next().await?, carol_screen.next().await?];
    alice.heal().await?;
    Ok(messages
        .into_iter()
        .filter_map(|event| event.value)
        .collect())
}
