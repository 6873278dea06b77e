//! What a node is started with, and the checks that need no data directory.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use ordo_client::api::LinkFaults;
use tokio::net::{TcpListener, TcpSocket, lookup_host};

use super::Error;
use crate::config::{Spaces, read_text};
use crate::peer::Tls;
use crate::replica::Planted;

const LISTEN_BACKLOG: u32 = 1024;

/// How to run a node. It holds secrets, so it has no `Debug`.
pub struct Settings {
    /// The node's name.
    pub name: String,
    /// Its data directory.
    pub data: PathBuf,
    /// Where it listens for clients.
    pub listen: String,
    /// Where it listens for peers, if it does.
    pub peer_listen: Option<String>,
    /// The other nodes' addresses, by name.
    pub peers: BTreeMap<String, String>,
    /// The spaces to serve.
    pub spaces: Spaces,
    /// Whether clients may inject faults.
    pub allow_faults: bool,
    /// The faults that every link starts with.
    pub starting_faults: LinkFaults,
    /// What clients must present.
    pub token: Option<String>,
    /// What peers must prove.
    pub peer_secret: Option<String>,
    /// TLS for both ports.
    pub tls: Option<Tls>,
    /// Whether to listen beyond loopback even without credentials.
    pub insecure: bool,
    /// How many threads serve requests, if not as many as suit the machine.
    pub threads: Option<NonZeroUsize>,
    /// Whether to stop when standard input closes.
    pub exit_with_stdin: bool,
    /// A deliberate bug, for testing the checkers.
    pub planted: Planted,
}

impl Settings {
    pub(super) async fn bind_for_clients(&self) -> Result<TcpListener, Error> {
        let missing = self.token.is_none().then_some("--token-file");
        self.bind("--listen", &self.listen, missing).await
    }

    pub(super) async fn bind_for_peers(&self) -> Result<Option<TcpListener>, Error> {
        let Some(address) = &self.peer_listen else {
            return Ok(None);
        };
        let missing = (self.peer_secret.is_none()).then_some("--peer-secret-file or --token-file");
        self.bind("--peer-listen", address, missing).await.map(Some)
    }

    async fn bind(
        &self,
        flag: &'static str,
        given: &str,
        missing_credentials: Option<&'static str>,
    ) -> Result<TcpListener, Error> {
        let failed = |source: io::Error| {
            let address = given.to_owned();
            match source.kind() {
                io::ErrorKind::AddrInUse => Error::PortBusy { flag, address },
                _ => Error::Listen { address, source },
            }
        };
        // A name such as localhost may have both kinds of address, and more clients reach IPv4.
        let found = lookup_host(given).await.map_err(failed)?;
        let address = found.min_by_key(SocketAddr::is_ipv6);
        let address = address.ok_or_else(|| failed(io::ErrorKind::AddrNotAvailable.into()))?;
        if !address.ip().to_canonical().is_loopback() && !self.insecure {
            if let Some(credentials) = missing_credentials {
                return Err(Error::Exposed {
                    flag,
                    address,
                    credentials,
                });
            }
            if self.tls.is_none() {
                tracing::warn!("{address} has no TLS, so the network can read what crosses it");
            }
        }
        listen(address).map_err(failed)
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // Otherwise a restart would have to wait for the last run's connections to time out.
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(LISTEN_BACKLOG)
}

/// The token or secret in a file, without the white space around it.
pub fn read_secret(path: &Path) -> Result<String, Error> {
    let secret = read_text(path).and_then(|text| match text.trim() {
        "" => Err(io::Error::other("the file is empty")),
        secret if secret.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(secret.to_owned()),
        _ => Err(io::Error::other(
            "it must be one word of ASCII letters, digits and punctuation",
        )),
    });
    secret.map_err(|source| Error::Secret {
        path: path.to_owned(),
        source,
    })
}
