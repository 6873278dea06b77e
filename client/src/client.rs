//! The client and its settings. Its calls are in `data`, `cluster` and `watch`.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::transport::{Node, Transport};
use crate::{Error, Session};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// Keeps deadlines within what the clock can hold.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// A client of one cluster.
///
/// It stays with one node until that fails, and then tries the others. Each call returns a value
/// from [`crate::call`]: set options on it, then await it.
///
/// Clones are cheap, and share the connections and the [`Session`]. The methods that return a
/// `Client` share the connections too, and leave the original as it was.
///
/// ```
/// use ordo_client::{Client, Session};
///
/// let client = Client::new(["127.0.0.1:7001", "127.0.0.1:7002"])?;
/// let same_session_at_b = client.at("127.0.0.1:7002")?;
/// let for_another_task = client.with_session(Session::new());
/// assert_eq!(same_session_at_b.endpoint(), "http://127.0.0.1:7002");
/// # Ok::<(), ordo_client::Error>(())
/// ```
#[derive(Clone)]
pub struct Client {
    transport: Arc<Transport>,
    pub(crate) nodes: Arc<Nodes>,
    pub(crate) session: Option<Session>,
    pub(crate) timeout: Duration,
    pub(crate) retries: bool,
}

/// At least one node, and which of them to try first.
pub(crate) struct Nodes {
    pub all: Vec<Node>,
    pub current: AtomicUsize,
}

impl Nodes {
    fn new(all: Vec<Node>) -> Arc<Self> {
        let current = AtomicUsize::new(0);
        Arc::new(Self { all, current })
    }
}

impl Client {
    /// A client with a new session, for the nodes at these URLs or `host:port`s. It connects on
    /// first use.
    pub fn new(endpoints: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, Error> {
        Self::builder(endpoints).build()
    }

    /// Like [`Client::new`], for a cluster that needs a token or TLS.
    pub fn builder(endpoints: impl IntoIterator<Item = impl AsRef<str>>) -> Builder {
        let endpoints = endpoints.into_iter().map(|url| url.as_ref().to_owned());
        Builder {
            endpoints: endpoints.collect(),
            token: None,
            ca_pem: None,
        }
    }

    /// A client in the same session that talks to this node alone.
    pub fn at(&self, endpoint: impl AsRef<str>) -> Result<Self, Error> {
        Ok(self.pinned(self.transport.node(endpoint.as_ref())?))
    }

    /// For each endpoint in order, a client in the same session that talks to it alone.
    pub fn nodes(&self) -> Vec<Self> {
        let nodes = self.nodes.all.iter().cloned();
        nodes.map(|node| self.pinned(node)).collect()
    }

    pub(crate) fn pinned(&self, node: Node) -> Self {
        Self {
            nodes: Nodes::new(vec![node]),
            ..self.clone()
        }
    }

    pub(crate) fn current(&self) -> &Node {
        &self.nodes.all[self.nodes.current.load(Relaxed)]
    }

    /// The URL of the node that the next call tries first.
    pub fn endpoint(&self) -> &str {
        &self.current().base
    }

    /// The session, if the client has one.
    pub fn session(&self) -> Option<&Session> {
        self.session.as_ref()
    }

    /// A client in this session.
    #[must_use]
    pub fn with_session(&self, session: Session) -> Self {
        Self {
            session: Some(session),
            ..self.clone()
        }
    }

    /// A client that carries no token. Its calls run in parallel, and outside total order a read at
    /// one node may miss what it wrote at another.
    #[must_use]
    pub fn without_session(&self) -> Self {
        Self {
            session: None,
            ..self.clone()
        }
    }

    /// A client whose calls may take this long, retries included, in place of ten seconds. A node
    /// that has hung gets one second more.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self {
            timeout: timeout.min(LONGEST_TIMEOUT),
            ..self.clone()
        }
    }

    /// A client that makes one attempt for each call. If a node fails it, the next call goes to the
    /// next node.
    #[must_use]
    pub fn without_retries(&self) -> Self {
        Self {
            retries: false,
            ..self.clone()
        }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let endpoints: Vec<_> = self.nodes.all.iter().map(|node| &node.base).collect();
        formatter
            .debug_struct("Client")
            .field("endpoints", &endpoints)
            .field("timeout", &self.timeout)
            .field("retries", &self.retries)
            .finish_non_exhaustive()
    }
}

/// The credentials of a [`Client`] to be.
///
/// ```no_run
/// let client = ordo_client::Client::builder(["https://a.example:7001"])
///     .token(std::fs::read_to_string("token")?)
///     .tls_ca(std::fs::read("ca.pem")?)
///     .build()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Builder {
    endpoints: Vec<String>,
    token: Option<String>,
    ca_pem: Option<Vec<u8>>,
}

impl Builder {
    /// Sends this bearer token. White space around it is dropped.
    pub fn token(mut self, token: impl AsRef<str>) -> Self {
        self.token = Some(token.as_ref().trim().to_owned());
        self
    }

    /// Trusts these PEM certificates in place of the system's. An endpoint with no scheme then
    /// means `https`.
    pub fn tls_ca(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.ca_pem = Some(pem.into());
        self
    }

    /// Checks the settings, and makes a client with a new session.
    pub fn build(self) -> Result<Client, Error> {
        if self.endpoints.is_empty() {
            return Err(Error::Invalid("a client needs an endpoint".into()));
        }
        let transport = Transport::new(self.token.as_deref(), self.ca_pem.as_deref())?;
        let nodes = self.endpoints.iter().map(|url| transport.node(url));
        Ok(Client {
            nodes: Nodes::new(nodes.collect::<Result<_, _>>()?),
            transport: Arc::new(transport),
            session: Some(Session::new()),
            timeout: DEFAULT_TIMEOUT,
            retries: true,
        })
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Builder")
            .field("endpoints", &self.endpoints)
            .finish_non_exhaustive()
    }
}
