//! A lean HTTP/1.1 client: one request at a time on a kept connection, with no allocation.
//!
//! The generator often shares its cores with the nodes, so what it spends is lost to them. It reads
//! only what a node sends: no chunked bodies and no redirects.

use std::io::{self, Write};
use std::sync::Arc;

use ordo_client::api::{Problem, header};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::Error;

const READ_BYTES: usize = 4096;
/// Far more than any answer to the benchmark's requests.
const ANSWER_BYTES: usize = 4 << 20;

/// What a cluster demands of its clients. It has no `Debug`, to keep the token out of logs.
#[derive(Clone, Default)]
pub struct Credentials {
    /// The bearer token.
    pub token: Option<String>,
    /// The certificates to trust, in PEM.
    pub authority_pem: Option<String>,
}

/// A server, and how to talk to it.
#[derive(Clone)]
pub struct Endpoint {
    pub(super) url: String,
    host: String,
    port: u16,
    /// From the end of the path to the end of the headers that every request has.
    head: String,
    tls: Option<TlsConnector>,
}

impl Endpoint {
    /// The server at an `http` or `https` URL.
    pub fn new(url: &str, credentials: &Credentials) -> Result<Self, Error> {
        let invalid = |reason: &str| Error::Invalid(format!("{url}: {reason}"));
        let parsed = reqwest::Url::parse(url).map_err(|error| invalid(&error.to_string()))?;
        let address = parsed.host_str().zip(parsed.port_or_known_default());
        let (host, port) = address.ok_or_else(|| invalid("it names no host and port"))?;
        let tls = match (parsed.scheme(), &credentials.authority_pem) {
            ("https", Some(pem)) => Some(trust(pem).map_err(|it| invalid(&it.to_string()))?),
            ("https", None) => return Err(invalid("give the certificate to trust in --tls-ca")),
            _ => None,
        };
        let mut head = format!(" HTTP/1.1\r\nhost: {host}:{port}\r\n");
        if let Some(token) = &credentials.token {
            head += &format!("authorization: Bearer {}\r\n", token.trim());
        }
        Ok(Self {
            url: url.to_owned(),
            host: host.trim_matches(['[', ']']).to_owned(),
            port,
            head,
            tls,
        })
    }

    /// Writes what comes between a request's path and its body.
    pub(super) fn finish_head(&self, out: &mut Vec<u8>, token: &[u8], body_bytes: Option<usize>) {
        out.extend_from_slice(self.head.as_bytes());
        if !token.is_empty() {
            for part in [header::SESSION.as_bytes(), b": ", token, b"\r\n"] {
                out.extend_from_slice(part);
            }
        }
        if let Some(length) = body_bytes {
            let _ = write!(out, "content-length: {length}\r\n");
        }
        out.extend_from_slice(b"\r\n");
    }

    async fn dial(&self) -> io::Result<Box<dyn Stream>> {
        let stream = TcpStream::connect((self.host.as_str(), self.port)).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else {
            return Ok(Box::new(stream));
        };
        let name = ServerName::try_from(self.host.clone()).map_err(io::Error::other)?;
        Ok(Box::new(tls.connect(name, stream).await?))
    }
}

fn trust(pem: &str) -> Result<TlsConnector, Box<dyn std::error::Error>> {
    let mut roots = rustls::RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(pem.as_bytes()) {
        roots.add(certificate?)?;
    }
    #[allow(deprecated, reason = "the nodes use the same provider")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config).into())
}

trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

/// A connection that is made again when it is next needed, if it broke.
pub(super) struct Connection {
    pub endpoint: Endpoint,
    /// The request that [`Connection::ask`] sends.
    pub request: Vec<u8>,
    /// The latest session token that an answer had.
    pub token: Vec<u8>,
    stream: Option<Box<dyn Stream>>,
    answer: Vec<u8>,
}

struct Head {
    status: u16,
    head_bytes: usize,
    body_bytes: usize,
    closes: bool,
}

impl Connection {
    pub fn new(endpoint: &Endpoint) -> Self {
        Self {
            endpoint: endpoint.clone(),
            request: Vec::new(),
            token: Vec::new(),
            stream: None,
            answer: Vec::new(),
        }
    }

    pub async fn open(&mut self) -> io::Result<()> {
        self.stream = Some(self.endpoint.dial().await?);
        Ok(())
    }

    /// Gives the body of a success, or else the problem's code.
    pub async fn ask(&mut self) -> Result<&[u8], String> {
        let head = self.exchange().await;
        let head = head.map_err(|_| "connection_failed".to_owned())?;
        let body = &self.answer[head.head_bytes..];
        if (200..300).contains(&head.status) {
            return Ok(body);
        }
        let code = serde_json::from_slice::<Problem>(body).ok();
        let code = code.and_then(|problem| serde_json::to_value(problem.code).ok());
        Err(match code {
            Some(serde_json::Value::String(code)) => code,
            _ => format!("status_{}", head.status),
        })
    }

    async fn exchange(&mut self) -> io::Result<Head> {
        // The stream is out of its place meanwhile, so a failed or abandoned exchange drops it.
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => Box::pin(self.endpoint.dial()).await?,
        };
        stream.write_all(&self.request).await?;
        stream.flush().await?;
        self.answer.clear();
        let head = loop {
            self.read(&mut stream, READ_BYTES).await?;
            if let Some(head) = parse(&self.answer, &mut self.token)? {
                break head;
            }
        };
        let end = head.head_bytes.saturating_add(head.body_bytes);
        while self.answer.len() < end {
            self.read(&mut stream, end - self.answer.len()).await?;
        }
        self.stream = (!head.closes).then_some(stream);
        Ok(head)
    }

    async fn read(&mut self, stream: &mut Box<dyn Stream>, wanted_bytes: usize) -> io::Result<()> {
        if self.answer.len().saturating_add(wanted_bytes) > ANSWER_BYTES {
            return Err(io::ErrorKind::InvalidData.into());
        }
        self.answer.reserve(wanted_bytes);
        match stream.read_buf(&mut self.answer).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }
}

fn parse(answer: &[u8], token: &mut Vec<u8>) -> io::Result<Option<Head>> {
    let mut headers = [httparse::EMPTY_HEADER; 24];
    let mut response = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(head_bytes) =
        response.parse(answer).map_err(io::Error::other)?
    else {
        return Ok(None);
    };
    let mut head = Head {
        status: response.code.unwrap_or_default(),
        head_bytes,
        body_bytes: 0,
        closes: false,
    };
    for &httparse::Header { name, value } in response.headers.iter() {
        if name.eq_ignore_ascii_case("content-length") {
            let length = String::from_utf8_lossy(value).parse();
            head.body_bytes = length.map_err(io::Error::other)?;
        } else if name.eq_ignore_ascii_case(header::SESSION) {
            value.clone_into(token);
        } else if name.eq_ignore_ascii_case("connection") {
            head.closes = value.eq_ignore_ascii_case(b"close");
        } else if name.eq_ignore_ascii_case("transfer-encoding") {
            return Err(io::ErrorKind::Unsupported.into());
        }
    }
    Ok(Some(head))
}
