//! A lock that frees itself if its holder dies. Three workers use it to take turns.
//!
//! Start `ordo up`, then run `cargo run --example lock`.

use std::time::Duration;

use ordo_client::api::Code;
use ordo_client::{Client, Error, Session};

const SPACE: &str = "total";
const LEASE: Duration = Duration::from_secs(30);

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let client = Client::new(["127.0.0.1:7001", "127.0.0.1:7002", "127.0.0.1:7003"])?;
    println!("The workers have written: {}", run(&client).await?);
    Ok(())
}

/// Runs the workers, and returns the diary that they share.
pub async fn run(client: &Client) -> Result<String, Error> {
    client.put(SPACE, "diary", "").await?;
    let worker = |name| work(client.with_session(Session::new()), name);
    tokio::try_join!(worker("a"), worker("b"), worker("c"))?;
    diary(client).await
}

async fn work(client: Client, name: &str) -> Result<(), Error> {
    let etag = loop {
        match client.put(SPACE, "lock", name).if_absent().ttl(LEASE).await {
            Ok(written) => break written.update,
            Err(error) if error.code() == Some(Code::ConditionFailed) => {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            Err(error) => return Err(error),
        }
    };

    // Without the lock, two workers could read the same diary, and one entry would be lost. Work
    // that may outlast the lease should write in a transaction that compares the lock's ETag.
    let diary = diary(&client).await? + name;
    client.put(SPACE, "diary", diary).await?;

    // The ETag keeps a worker whose lease has run out from freeing another's lock.
    client.delete(SPACE, "lock").if_match(etag).await?;
    Ok(())
}

async fn diary(client: &Client) -> Result<String, Error> {
    let value = client.get(SPACE, "diary").await?.unwrap_or_default();
    Ok(value.text().unwrap_or_default().to_owned())
}
