//! Accepts connections, and runs HTTP/1 on each until it ends, stalls, or the node stops.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::response::IntoResponse;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::Server;
use super::answer::Refusal;
use super::watchdog::{HEAD_TIMEOUT, Watchdog, Watched};

const HEAD_BYTES: usize = 64 << 10;
/// How long requests in flight may take once the node stops.
const GRACE: Duration = Duration::from_secs(5);
const LINGER: Duration = Duration::from_secs(2);

pub(super) async fn accept(
    listener: TcpListener,
    server: Arc<Server>,
    tls: Option<Arc<rustls::ServerConfig>>,
) {
    let tls = tls.map(TlsAcceptor::from);
    let (closing, _) = watch::channel(());
    let limits = &server.app.limits;
    let mut stopping = pin!(server.app.node.stopping());
    loop {
        let stream = tokio::select! {
            () = &mut stopping => break,
            accepted = listener.accept() => match accepted {
                Ok((stream, _)) => stream,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a client");
                    // The cause is most likely a lack of descriptors, which a retry at once would meet again.
                    sleep(Duration::from_millis(100)).await;
                    continue;
                }
            },
        };
        let (share, refusal) = match limits.connections.take(1) {
            Ok(share) => (share, None),
            Err(refusal) => match limits.refusals.take(1) {
                Ok(share) => (share, Some(refusal)),
                Err(_) => continue,
            },
        };
        let connection = Connection {
            server: server.clone(),
            closing: closing.subscribe(),
            refusal,
        };
        let tls = tls.clone();
        tokio::spawn(async move {
            connection.start(stream, tls).await;
            drop(share);
        });
    }
    drop(listener);
    closing.send_replace(());
    let _ = timeout(GRACE, closing.closed()).await;
}

struct Connection {
    server: Arc<Server>,
    /// It changes when the node stops, and the listener waits for all of these to be dropped.
    closing: watch::Receiver<()>,
    /// For a connection past the limit: the answer to its one request.
    refusal: Option<Refusal>,
}

impl Connection {
    async fn start(mut self, stream: TcpStream, tls: Option<TlsAcceptor>) {
        let _ = stream.set_nodelay(true);
        let Some(tls) = tls else {
            return self.run(stream).await;
        };
        let handshake = tokio::select! {
            handshake = timeout(HEAD_TIMEOUT, Box::pin(tls.accept(stream))) => handshake,
            _ = self.closing.changed() => return,
        };
        match handshake {
            Ok(Ok(stream)) => Box::pin(self.run(stream)).await,
            Ok(Err(error)) => tracing::debug!(%error, "a client's TLS handshake failed"),
            Err(_) => {}
        }
    }

    async fn run(mut self, mut stream: impl AsyncRead + AsyncWrite + Unpin) {
        let watchdog = &Watchdog::default();
        let (server, refusal) = (&*self.server, &self.refusal);
        let service = service_fn(|request| async move {
            watchdog.handling();
            let response = match refusal {
                None => server.respond(request).await,
                Some(Refusal(problem)) => {
                    server.app.metrics.count_error(problem.code);
                    Refusal(problem.clone()).into_response()
                }
            };
            watchdog.answered();
            Ok::<_, Infallible>(response)
        });
        {
            let stream = &mut stream;
            let mut connection = pin!(
                http1::Builder::new()
                    .keep_alive(refusal.is_none())
                    .max_buf_size(HEAD_BYTES)
                    .serve_connection(TokioIo::new(Watched { stream, watchdog }), service)
            );
            tokio::select! {
                biased;
                _ = &mut connection => {}
                () = watchdog.expired() => return,
                _ = self.closing.changed() => {
                    connection.as_mut().graceful_shutdown();
                    let _ = timeout(GRACE, connection).await;
                    return;
                }
            }
        }
        // Closing with bytes unread resets the connection, and a client that is still sending a
        // refused body would never see why.
        let drain = async {
            let _ = stream.shutdown().await;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        tokio::select! {
            _ = timeout(LINGER, drain) => {}
            _ = self.closing.changed() => {}
        }
    }
}
