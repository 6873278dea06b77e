//! The two limits on any store that is served by axum and syncs its writes, as one line of JSON.
//!
//! One is a handler that does nothing, on one thread as a node is on a small machine, under the
//! generator of `ordo bench`. The other is a bare append with `fdatasync`, in a temporary directory.

use std::error::Error;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use axum::serve::ListenerExt;
use ordo_lab::bench::{Credentials, Endpoint, Keys, Length, Load, Operation, Requests};
use serde_json::json;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const TIME: Duration = Duration::from_secs(2);
const VALUE_BYTES: usize = 256;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let url = format!("http://{}", listener.local_addr()?);
    std::thread::spawn(|| serve(listener));
    let server = Endpoint::new(&url, &Credentials::default())?;
    let limits = json!({
        "handler": {"1": answers(&server, 1).await?, "64": answers(&server, 64).await?},
        "append": {"1": appends(1)?, "64": appends(64)?},
    });
    Ok(writeln!(io::stdout(), "{limits}")?)
}

#[tokio::main(flavor = "current_thread")]
async fn serve(listener: std::net::TcpListener) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let router = axum::Router::new().fallback(async || StatusCode::NO_CONTENT);
    axum::serve(listener, router.into_make_service()).await
}

/// Answers a second.
async fn answers(server: &Endpoint, in_flight: usize) -> Result<f64, Box<dyn Error>> {
    let load = Load {
        targets: vec![server.clone()],
        requests: Requests {
            space: "total".to_owned(),
            mix: Operation::Get.into(),
            keys: Keys::Random(100_000),
            value_bytes: VALUE_BYTES,
            sessions: false,
        },
        in_flight,
        rate: None,
        length: Length::Time(TIME),
    };
    Ok(load.run().await?.per_second())
}

/// Values a second, with one sync for each `batch` of them.
fn appends(batch: usize) -> io::Result<f64> {
    let (mut file, bytes) = (tempfile::tempfile()?, vec![1; batch * VALUE_BYTES]);
    let (start, mut values) = (Instant::now(), 0);
    while start.elapsed() < TIME {
        file.write_all(&bytes)?;
        file.sync_data()?;
        values += batch;
    }
    Ok(values as f64 / start.elapsed().as_secs_f64())
}
