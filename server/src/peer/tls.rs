//! TLS for both ports, from one certificate.
//!
//! A dialer checks the acceptor's certificate against the host in its `--peer` address. The acceptor
//! asks for no certificate: the peer secret proves the dialer.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, ConnectionCommon, RootCertStore, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::handshake::{Channel, HandshakeError};
use crate::config::read_text;

/// A certificate or key that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {} for TLS: {problem}", path.display())]
pub struct TlsError {
    path: PathBuf,
    problem: String,
}

/// What a node needs to accept and to dial with TLS.
#[derive(Clone)]
pub struct Tls {
    pub(crate) server: Arc<ServerConfig>,
    client: Arc<ClientConfig>,
}

impl Tls {
    /// Reads PEM files. Peers' certificates must lead to one in `authorities`.
    pub fn load(certificate: &Path, key: &Path, authorities: &Path) -> Result<Self, TlsError> {
        let chain = certificates(certificate)?;
        let key_text = read_text(key).map_err(at(key))?;
        // The parser's own message could quote a line of the key.
        let private_key = PrivateKeyDer::from_pem_slice(key_text.as_bytes())
            .map_err(|_| at(key)("it holds no unencrypted private key in PEM form"))?;
        let mut roots = RootCertStore::empty();
        for authority in certificates(authorities)? {
            roots.add(authority).map_err(at(authorities))?;
        }
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, but builds anywhere"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let server = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                (builder.with_no_client_auth()).with_single_cert(chain, private_key)
            })
            .map_err(|error| at(key)(format!("it does not go with the certificate ({error})")))?;
        let client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])
            .map_err(at(authorities))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self {
            server: Arc::new(server),
            client: Arc::new(client),
        })
    }
}

/// Starts TLS, if there is any: as the dialer of `address`, or without one as the acceptor.
pub(super) async fn secure(
    stream: TcpStream,
    tls: Option<&Tls>,
    address: Option<&str>,
) -> Result<Channel, HandshakeError> {
    stream.set_nodelay(true)?;
    Ok(match (tls, address) {
        (None, _) => Channel {
            binding: [0; 32],
            stream: Box::new(stream),
        },
        (Some(tls), None) => {
            let accepting = TlsAcceptor::from(tls.server.clone()).accept(stream);
            let stream = accepting.await.map_err(explain)?;
            Channel {
                binding: binding(stream.get_ref().1)?,
                stream: Box::new(stream),
            }
        }
        (Some(tls), Some(address)) => {
            let host = address.rsplit_once(':').map_or(address, |(host, _)| host);
            let host = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
                .map_err(|_| HandshakeError::Refused(format!("{host} is no name for TLS")))?;
            let connecting = TlsConnector::from(tls.client.clone()).connect(host, stream);
            let stream = connecting.await.map_err(explain)?;
            Channel {
                binding: binding(stream.get_ref().1)?,
                stream: Box::new(stream),
            }
        }
    })
}

fn binding<Side>(session: &ConnectionCommon<Side>) -> io::Result<[u8; 32]> {
    let exported = session.export_keying_material([0; 32], b"EXPORTER-ordo-peer", None);
    exported.map_err(io::Error::other)
}

fn explain(error: io::Error) -> HandshakeError {
    if error.kind() != io::ErrorKind::InvalidData {
        return error.into();
    }
    HandshakeError::Refused(format!(
        "TLS failed ({error}): check that both nodes have --tls-cert, that --tls-ca signed it, and \
         that it names the host in --peer"
    ))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let text = read_text(path).map_err(at(path))?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(at(path)("it holds no certificate in PEM form")),
    }
}

fn at<Problem: Display>(path: &Path) -> impl Fn(Problem) -> TlsError {
    move |problem| TlsError {
        path: path.to_owned(),
        problem: problem.to_string(),
    }
}
