//! What a local cluster should look like.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

use super::{Cluster, Error, Node, Port, node_name};

/// The settings of a cluster that has not started. See [`Cluster::builder`].
#[derive(Clone, Debug)]
pub struct Builder {
    binary: PathBuf,
    nodes: usize,
    first_port: Option<u16>,
    root: Option<PathBuf>,
    config: Option<PathBuf>,
    config_text: Option<String>,
    flags: Vec<OsString>,
    allow_faults: bool,
    token: Option<String>,
    authority_pem: Option<Vec<u8>>,
}

impl Builder {
    pub(super) fn new(binary: PathBuf) -> Self {
        Self {
            binary,
            nodes: 3,
            first_port: None,
            root: None,
            config: None,
            config_text: None,
            flags: Vec::new(),
            allow_faults: true,
            token: None,
            authority_pem: None,
        }
    }

    /// How many nodes there are. They are named `a`, `b`, `c` and so on.
    pub fn nodes(mut self, count: usize) -> Self {
        self.nodes = count;
        self
    }

    /// Serves HTTP on consecutive ports from this one, instead of on free ones.
    pub fn first_port(mut self, port: u16) -> Self {
        self.first_port = Some(port);
        self
    }

    /// Keeps data and logs in this directory, instead of in one that goes with the cluster.
    pub fn root(mut self, directory: impl Into<PathBuf>) -> Self {
        self.root = Some(directory.into());
        self
    }

    /// Gives every node this configuration file.
    pub fn config_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.config = Some(path.into());
        self
    }

    /// Gives every node this configuration, in TOML.
    pub fn config(mut self, text: impl Into<String>) -> Self {
        self.config_text = Some(text.into());
        self
    }

    /// Adds arguments to every `ordo serve`.
    pub fn flags(mut self, flags: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.flags.extend(flags.into_iter().map(Into::into));
        self
    }

    /// Leaves out `--allow-faults`.
    pub fn without_faults(mut self) -> Self {
        self.allow_faults = false;
        self
    }

    /// Sends this bearer token with [`Cluster::http`], for nodes whose flags demand one.
    pub fn bearer(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into());
        self
    }

    /// Speaks HTTPS and trusts this certificate, for nodes whose flags turn TLS on.
    pub fn https(mut self, authority_pem: impl Into<Vec<u8>>) -> Self {
        self.authority_pem = Some(authority_pem.into());
        self
    }

    /// Starts every node, and waits until each is ready and knows a leader.
    pub async fn start(self) -> Result<Cluster, Error> {
        let cluster = self.prepare()?;
        for node in cluster.nodes() {
            cluster.spawn(node.name())?;
        }
        cluster.formed().await?;
        Ok(cluster)
    }

    /// Claims ports and makes the directory, but starts no node.
    pub fn prepare(self) -> Result<Cluster, Error> {
        if !(1..=26).contains(&self.nodes) {
            return Err(Error::Size(self.nodes));
        }
        let ports = self.ports()?;
        let (root, scratch) = match self.root {
            Some(root) => {
                fs::create_dir_all(&root)
                    .map_err(|source| Error::io(format!("create {}", root.display()), source))?;
                (root, None)
            }
            None => {
                let scratch = tempfile::Builder::new().prefix("ordo-").tempdir();
                let scratch =
                    scratch.map_err(|source| Error::io("create a temporary directory", source))?;
                (scratch.path().to_owned(), Some(scratch))
            }
        };
        let scheme = match self.authority_pem {
            Some(_) => "https",
            None => "http",
        };
        let mut nodes = Vec::new();
        for (index, http) in ports.into_iter().enumerate() {
            let peer = match self.first_port {
                Some(_) => Port::beside(http.number())?,
                None => Port::free()?,
            };
            nodes.push(Node::new(node_name(index), scheme, http, peer, &root));
        }
        let mut flags = self.flags;
        flags.extend(self.allow_faults.then(|| "--allow-faults".into()));
        let mut cluster = Cluster {
            nodes,
            binary: self.binary,
            config: self.config,
            flags,
            scheme,
            http: http_client(self.token.as_deref(), self.authority_pem.as_deref())?,
            root,
            _scratch: scratch,
        };
        if let Some(text) = &self.config_text {
            cluster.set_config(text)?;
        }
        Ok(cluster)
    }

    fn ports(&self) -> Result<Vec<Port>, Error> {
        let nodes = self.nodes;
        let Some(first) = self.first_port else {
            return (0..nodes).map(|_| Port::free()).collect();
        };
        match first.checked_add(nodes as u16 - 1) {
            Some(last) if first > 0 => (first..=last).map(Port::exactly).collect(),
            _ => Err(Error::PortRange { first, nodes }),
        }
    }
}

/// An HTTP client for nodes: it uses no proxy, and needs no certificate store on the machine.
///
/// It keeps no idle connection, so a request never fails for a restart that came before it.
pub fn http_client(
    token: Option<&str>,
    authority_pem: Option<&[u8]>,
) -> Result<reqwest::Client, Error> {
    let build = || -> Result<_, Box<dyn std::error::Error + Send + Sync>> {
        // This fails only if a provider is already installed, and any will do.
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, but builds anywhere"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let authority = authority_pem.map(reqwest::Certificate::from_pem);
        let mut headers = reqwest::header::HeaderMap::new();
        if let Some(token) = token {
            headers.insert("authorization", format!("Bearer {token}").parse()?);
        }
        Ok(reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only(authority.transpose()?)
            .default_headers(headers)
            .pool_max_idle_per_host(0)
            .build()?)
    };
    build().map_err(|source| Error::io("set up an HTTP client", std::io::Error::other(source)))
}
