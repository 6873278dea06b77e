//! Connections to nodes: URLs, TLS, proxies and the bearer token. One send is one attempt.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt as _, Full};
use hyper_util::rt::TokioIo;
use reqwest::header::{AUTHORIZATION, HOST, HeaderMap, HeaderValue};
use reqwest::{Method, Response, Url};
use rustls::pki_types::pem::PemObject as _;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt as _;
use tokio::io::{AsyncRead, AsyncWrite};

use crate::error::{Error, root_cause};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Shorter than a node's own limit, so that no write is sent down a connection as it is closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(5);

/// Why a request got no answer.
pub(crate) enum Silence {
    /// No connection was made, so the node has not seen the request.
    NotSent(String),
    /// The node may have seen it.
    Lost(String),
}

impl From<reqwest::Error> for Silence {
    fn from(error: reqwest::Error) -> Self {
        if error.is_connect() || error.is_builder() {
            Self::NotSent(root_cause(&error))
        } else {
            Self::Lost(root_cause(&error))
        }
    }
}

/// What all the nodes of a client share.
pub(crate) struct Transport {
    authorization: Option<HeaderValue>,
    authorities: Option<Arc<RootCertStore>>,
    /// By whether the node is on loopback, then by whether it speaks TLS. Each is made on first use,
    /// so that plain HTTP works where the system has no certificates.
    pools: [[OnceLock<Pool>; 2]; 2],
}

#[derive(Clone)]
struct Pool {
    http: reqwest::Client,
    tls: Arc<ClientConfig>,
}

impl Transport {
    pub fn new(token: Option<&str>, ca_pem: Option<&[u8]>) -> Result<Self, Error> {
        Ok(Self {
            authorization: token.map(bearer).transpose()?,
            authorities: ca_pem.map(authorities).transpose()?,
            pools: Default::default(),
        })
    }

    pub fn node(&self, endpoint: &str) -> Result<Node, Error> {
        let invalid = |reason: &str| {
            // What stands before an `@` is a password, which stays out of messages.
            let shown = endpoint.rsplit('@').next().unwrap_or_default();
            Error::Invalid(format!(
                "{shown:?} is not an endpoint such as http://127.0.0.1:7001: {reason}"
            ))
        };
        let scheme = match (endpoint.contains("://"), &self.authorities) {
            (true, _) => "",
            (false, Some(_)) => "https://",
            (false, None) => "http://",
        };
        let url = Url::parse(&format!("{scheme}{}", endpoint.trim()))
            .map_err(|error| invalid(&error.to_string()))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(invalid("the scheme must be http or https"));
        }
        if url.authority().contains('@') || url.query().is_some() || url.fragment().is_some() {
            return Err(invalid("it cannot have a user, a query or a fragment"));
        }
        Ok(Node {
            base: url.as_str().trim_end_matches('/').to_owned(),
            pool: self.pool(is_loopback(host(&url)), url.scheme() == "https")?,
            authorization: self.authorization.clone(),
            url,
        })
    }

    fn pool(&self, loopback: bool, secure: bool) -> Result<Pool, Error> {
        let slot = &self.pools[usize::from(loopback)][usize::from(secure)];
        if let Some(pool) = slot.get() {
            return Ok(pool.clone());
        }
        let tls = self.tls(secure).map_err(|error| {
            Error::Invalid(format!("cannot set up TLS; name the cluster's CA: {error}"))
        })?;
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls.clone())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never());
        if loopback {
            builder = builder.no_proxy();
        }
        let http = builder.build().map_err(|error| {
            Error::Invalid(format!("cannot set up HTTP: {}", root_cause(&error)))
        })?;
        let tls = Arc::new(tls);
        Ok(slot.get_or_init(|| Pool { http, tls }).clone())
    }

    fn tls(&self, secure: bool) -> Result<ClientConfig, rustls::Error> {
        let provider = Arc::new(cryptography());
        let builder =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        let builder = match &self.authorities {
            Some(authorities) => builder.with_root_certificates(Arc::clone(authorities)),
            None if secure => builder.with_platform_verifier()?,
            None => builder.with_root_certificates(RootCertStore::empty()),
        };
        Ok(builder.with_no_client_auth())
    }
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but it is the provider that the nodes use"
)]
pub(crate) fn cryptography() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn bearer(token: &str) -> Result<HeaderValue, Error> {
    let mut value = HeaderValue::try_from(format!("Bearer {token}"))
        .ok()
        .filter(|_| !token.is_empty())
        .ok_or_else(|| Error::Invalid("the bearer token must be one line of text".into()))?;
    value.set_sensitive(true);
    Ok(value)
}

fn authorities(pem: &[u8]) -> Result<Arc<RootCertStore>, Error> {
    let invalid = |reason: String| Error::Invalid(format!("the CA is not usable: {reason}"));
    let mut store = RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(pem) {
        let certificate = certificate.map_err(|error| invalid(error.to_string()))?;
        store
            .add(certificate)
            .map_err(|error| invalid(error.to_string()))?;
    }
    if store.is_empty() {
        return Err(invalid("it holds no certificate in PEM form".into()));
    }
    Ok(Arc::new(store))
}

fn host(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

fn is_loopback(host: &str) -> bool {
    match host.parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback(),
        Err(_) => host.trim_end_matches('.').rsplit('.').next() == Some("localhost"),
    }
}

/// One node's address, and the way to it.
#[derive(Clone)]
pub(crate) struct Node {
    /// The URL with no slash at its end.
    pub base: String,
    url: Url,
    pool: Pool,
    authorization: Option<HeaderValue>,
}

impl Node {
    /// Sends a request once. `target` is its encoded path and query. The caller sets the time limit.
    pub async fn send(
        &self,
        method: Method,
        target: &str,
        mut headers: HeaderMap,
        body: Bytes,
    ) -> Result<Response, Silence> {
        if let Some(authorization) = &self.authorization {
            headers.insert(AUTHORIZATION, authorization.clone());
        }
        let path = target.split('?').next().unwrap_or_default();
        if path.ends_with("/.") || path.ends_with("/..") {
            return self.send_verbatim(method, target, headers, body).await;
        }
        let request = self.pool.http.request(method, self.base.clone() + target);
        Ok(request.headers(headers).body(body).send().await?)
    }

    /// reqwest collapses the segments `.` and `..` however they are escaped, so a request for one of
    /// those two keys gets a direct connection of its own.
    async fn send_verbatim(
        &self,
        method: Method,
        target: &str,
        headers: HeaderMap,
        body: Bytes,
    ) -> Result<Response, Silence> {
        let not_sent = |error: &dyn std::error::Error| Silence::NotSent(root_cause(error));
        let target = target.replace('.', "%2E");
        let mut request = hyper::Request::builder()
            .method(method)
            .uri(self.url.path().trim_end_matches('/').to_owned() + &target)
            .header(HOST, self.url.authority())
            .body(Full::new(body))
            .map_err(|error| not_sent(&error))?;
        request.headers_mut().extend(headers);

        let port = self.url.port_or_known_default().unwrap_or_default();
        let stream = tokio::net::TcpStream::connect((host(&self.url), port))
            .await
            .map_err(|error| not_sent(&error))?;
        let answer = if self.url.scheme() == "https" {
            let name = ServerName::try_from(host(&self.url).to_owned())
                .map_err(|error| not_sent(&error))?;
            let stream = tokio_rustls::TlsConnector::from(Arc::clone(&self.pool.tls))
                .connect(name, stream)
                .await
                .map_err(|error| not_sent(&error))?;
            exchange(stream, request).await
        } else {
            exchange(stream, request).await
        };
        answer.map_err(|error| Silence::Lost(root_cause(&error)))
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    request: hyper::Request<Full<Bytes>>,
) -> hyper::Result<Response> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    // It ends when the sender is dropped, and its errors reach the sender.
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request).await?.into_parts();
    let body = body.collect().await?.to_bytes();
    Ok(hyper::Response::from_parts(head, body).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_is_told_from_other_hosts() {
        for host in ["127.0.0.1", "127.9.9.9", "::1", "localhost", "a.localhost."] {
            assert!(is_loopback(host), "{host}");
        }
        for host in ["192.0.2.1", "localhost.example", "notlocalhost"] {
            assert!(!is_loopback(host), "{host}");
        }
    }
}
