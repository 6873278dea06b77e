//! The HTTP API.
//!
//! A request passes the [`listener`], then [`access`], has its body read within the [`limits`], and
//! reaches its handler through the table in [`routes`]. Handlers check sizes and syntax; the replica
//! checks all that depends on a space or its state. Requests for one register are nearly all the
//! traffic, so they skip the router.
//!
//! Only HTTP/1 is spoken.

mod access;
mod answer;
mod backup;
mod call;
mod cluster;
mod json;
mod limits;
mod listener;
mod metrics;
mod objects;
mod openapi;
mod placement;
mod query;
mod registers;
mod relay;
mod routes;
mod txn;
mod watch;
mod watchdog;

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{HeaderValue, Request, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use hyper::body::{Body as _, Incoming};
use hyper::service::Service as _;
use hyper_util::service::TowerToHyperService;
use ordo_client::api::Code;
use tokio::net::TcpListener;

use self::access::Access;
use self::answer::{Outcome, Refusal, names};
use self::call::Call;
use self::limits::Limits;
use self::metrics::Metrics;
use crate::node::Handle;

/// Who may ask, and for what. It has no `Debug`, to keep the token out of logs.
#[derive(Clone, Default)]
pub struct Options {
    /// Whether clients may inject faults.
    pub allow_faults: bool,
    /// The bearer token that clients must send.
    pub token: Option<String>,
    /// Serves HTTPS with this, in place of HTTP.
    pub tls: Option<Arc<rustls::ServerConfig>>,
}

/// Serves the API until the node begins to stop and the requests in flight are answered.
pub async fn serve(listener: TcpListener, node: Handle, options: Options) {
    let app = Arc::new(App {
        allow_faults: options.allow_faults,
        limits: Limits::for_this_process(),
        metrics: Metrics::new(&node),
        node,
    });
    let server = Arc::new(Server {
        access: Access::new(options.token.as_deref()),
        router: TowerToHyperService::new(routes::router().with_state(app.clone())),
        app: app.clone(),
    });
    relay::answer_peers(&server);
    tokio::join!(
        listener::accept(listener, server.clone(), options.tls),
        app.metrics.collect_waits(&app.node),
    );
}

/// What every handler can use.
struct App {
    node: Handle,
    allow_faults: bool,
    limits: Limits,
    metrics: Metrics,
}

/// The way from a request to its answer.
struct Server {
    app: Arc<App>,
    access: Access,
    router: TowerToHyperService<Router>,
}

impl Server {
    async fn respond(&self, request: Request<Incoming>) -> Response {
        let (head, mut body) = request.into_parts();
        let session = head.headers.get(&names::SESSION).cloned();
        let is_read = head.method.is_safe();
        let mut response = match self.admit(head, &mut body).await {
            Ok(response) => self.app.limits.hold(response, is_read),
            Err(refusal) => {
                let mut response = refusal.into_response();
                if !body.is_end_stream() {
                    // The rest of the body stands between here and any next request.
                    let close = HeaderValue::from_static("close");
                    response.headers_mut().insert(header::CONNECTION, close);
                }
                response
            }
        };
        self.finish(&mut response, session);
        response
    }

    /// Does what every problem needs, wherever it arose.
    fn finish(&self, response: &mut Response, session: Option<HeaderValue>) {
        if let Some(&code) = response.extensions().get::<Code>() {
            self.app.metrics.count_error(code);
            answer::keep_session(response, code, session);
        }
    }

    async fn admit(&self, head: Parts, body: &mut Incoming) -> Outcome {
        self.access.check(&head)?;
        let limits = &self.app.limits;
        let _request = limits.admit(head.uri.path())?;
        let (body, _bytes) = limits.read_body(head.uri.path(), body).await?;
        Ok(if head.headers.contains_key(&names::NODE) {
            let relayed = Box::pin(relay::carry_out_elsewhere(self, head, body));
            relayed.await.into_response()
        } else {
            self.route(head, body).await
        })
    }

    /// Answers a request that has been admitted, here or at a peer.
    async fn route(&self, head: Parts, body: Bytes) -> Response {
        if registers::is_for_one(&head) {
            let call = Call::new(head, body);
            return registers::one(&self.app, call).await.into_response();
        }
        // Boxing keeps the future small for the requests above.
        let request = Request::from_parts(head, Body::from(body));
        let Ok(response) = Box::pin(self.router.call(request)).await;
        response
    }
}

impl App {
    fn check_faults_allowed(&self, purpose: &str) -> Result<(), Refusal> {
        if self.allow_faults {
            return Ok(());
        }
        let detail = format!("start this node with --allow-faults to {purpose}");
        Err(Refusal::new(Code::FaultsDisabled, detail))
    }
}
