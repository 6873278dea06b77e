//! Who may ask.
//!
//! With a token, whoever has it. Without one the node trusts its network, so the danger is a browser
//! on that network which shows somebody else's page. Two rules keep such a page out: browsers say
//! where a request comes from, and a page that has pointed its own domain at this node (DNS
//! rebinding) still has to name that domain in `Host`.

use std::net::Ipv4Addr;

use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use ordo_client::api::Code;
use ring::digest::{Digest, SHA256, digest};

use super::answer::{Refusal, names, quoted};

static FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");
static FETCH_DESTINATION: HeaderName = HeaderName::from_static("sec-fetch-dest");

/// Names under these cannot be registered in the public DNS.
const PRIVATE_SUFFIXES: [&str; 3] = [".localhost", ".internal", ".cluster.local"];

pub(super) struct Access {
    /// Tokens are compared by hash, so the time taken tells nothing of the token or its length.
    token: Option<Digest>,
}

impl Access {
    pub fn new(token: Option<&str>) -> Self {
        Self {
            token: token.map(|token| digest(&SHA256, token.as_bytes())),
        }
    }

    pub fn check(&self, head: &Parts) -> Result<(), Refusal> {
        let headers = &head.headers;
        if is_open(head.uri.path()) && head.method.is_safe() && !headers.contains_key(&names::NODE)
        {
            return Ok(());
        }
        match &self.token {
            Some(token) => check_token(headers, token)?,
            None => check_host(headers)?,
        }
        check_site(headers, head.method.is_safe())
    }
}

/// The paths that show nothing of the cluster: the probes, and the files of the web page.
pub(super) fn is_open(path: &str) -> bool {
    matches!(path, "/" | "/healthz" | "/readyz" | "/favicon.ico") || path.starts_with("/assets/")
}

fn check_token(headers: &HeaderMap, expected: &Digest) -> Result<(), Refusal> {
    let credentials = headers.get(header::AUTHORIZATION);
    let detail = match credentials.and_then(|value| value.as_bytes().split_at_checked(7)) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case(b"bearer ") => {
            let given = digest(&SHA256, token.trim_ascii());
            let pairs = given.as_ref().iter().zip(expected.as_ref());
            if pairs.fold(0, |difference, (one, other)| difference | (one ^ other)) == 0 {
                return Ok(());
            }
            "the bearer token is wrong; send the one in this node's --token-file"
        }
        _ => "this node needs the header `Authorization: Bearer TOKEN`, from its --token-file",
    };
    Err(Refusal::new(Code::Unauthorized, detail))
}

fn check_host(headers: &HeaderMap) -> Result<(), Refusal> {
    // Every browser sends one.
    let Some(host) = headers.get(header::HOST) else {
        return Ok(());
    };
    let host = String::from_utf8_lossy(host.as_bytes());
    if is_private(&host) {
        return Ok(());
    }
    let detail = format!(
        "a node without --token-file does not answer to the name {}, which another site could \
         own; use its IP address or a name without dots, or give it a token",
        quoted(&host)
    );
    Err(Refusal::new(Code::CrossSite, detail))
}

fn is_private(host: &str) -> bool {
    let name = host.rsplit_once(':').map_or(host, |(name, _port)| name);
    let has_suffix = |suffix: &&str| name.to_ascii_lowercase().ends_with(suffix);
    name.parse::<Ipv4Addr>().is_ok()
        || name.starts_with('[')
        || !name.contains('.')
        || PRIVATE_SUFFIXES.iter().any(has_suffix)
}

fn check_site(headers: &HeaderMap, is_read: bool) -> Result<(), Refusal> {
    let bytes = |name| headers.get(name).map(HeaderValue::as_bytes);
    let allowed = match bytes(&FETCH_SITE) {
        Some(site) => match bytes(&FETCH_DESTINATION) {
            // A link may lead here from anywhere, as the page that it leaves learns nothing.
            Some(b"document") if is_read => true,
            // Nothing in the API is a script or a style sheet, whatever a value claims to be.
            None | Some(b"empty" | b"document" | b"image") => {
                matches!(site, b"same-origin" | b"none")
            }
            Some(_) => false,
        },
        // Browsers send only `Origin` over plain HTTP to another machine.
        None => bytes(&header::ORIGIN).is_none_or(|origin| {
            let authority = origin.strip_prefix(b"http://");
            let authority = authority.or_else(|| origin.strip_prefix(b"https://"));
            let both = authority.zip(bytes(&header::HOST));
            both.is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host))
        }),
    };
    if allowed {
        return Ok(());
    }
    Err(Refusal::new(
        Code::CrossSite,
        "a page on another site may not use or embed this API; use this node's own page or a client",
    ))
}
