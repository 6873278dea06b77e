//! The table of routes. The router and the OpenAPI document are both made from it.

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::http::{Method, Uri};
use axum::routing::{MethodFilter, MethodRouter, on};
use ordo_client::api::{self, Code};

use super::answer::{Refusal, quoted};
use super::openapi::{self, Content, Header};
use super::query::{self, Parameter};
use super::{App, backup, cluster, metrics, objects, registers, txn, watch};

pub(super) struct Route {
    /// The operation's name in generated clients.
    pub id: &'static str,
    pub method: Method,
    pub path: &'static str,
    pub summary: &'static str,
    pub parameters: &'static [Parameter],
    pub headers: &'static [Header],
    pub takes: Option<Content>,
    /// `None` for a 204.
    pub gives: Option<Content>,
    handler: MethodRouter<Arc<App>>,
}

impl Route {
    fn new<Extractors: 'static>(
        id: &'static str,
        method: Method,
        path: &'static str,
        handler: impl Handler<Extractors, Arc<App>>,
        summary: &'static str,
    ) -> Self {
        let filter = MethodFilter::try_from(method.clone()).expect("a standard method");
        let is_versioned = path.starts_with("/v1/");
        Self {
            id,
            method,
            path,
            summary,
            parameters: if is_versioned { query::BASIC } else { &[] },
            headers: &[],
            takes: None,
            gives: None,
            handler: on(filter, handler),
        }
    }

    fn with(mut self, parameters: &'static [Parameter], headers: &'static [Header]) -> Self {
        (self.parameters, self.headers) = (parameters, headers);
        self
    }

    fn takes(mut self, content: Content) -> Self {
        self.takes = Some(content);
        self
    }

    fn gives(mut self, content: Content) -> Self {
        self.gives = Some(content);
        self
    }
}

const REGISTER: &str = "/v1/kv/{space}/{key}";
const COUNTER: &str = "/v1/counters/{space}/{key}";
const SET: &str = "/v1/sets/{space}/{key}";
const ACCOUNT: &str = "/v1/accounts/{space}/{key}";

const READ: &[Header] = &[Header::Session];
const WRITE: &[Header] = &[Header::Session, Header::IdempotencyKey];
const WATCH: &[Header] = &[Header::Session, Header::LastEventId];
const GET: &[Header] = &[Header::Session, Header::IfMatch, Header::IfNoneMatch];
const CHANGE: &[Header] = &[
    Header::Session,
    Header::IdempotencyKey,
    Header::IfMatch,
    Header::IfNoneMatch,
];

#[rustfmt::skip]
pub(super) fn table() -> Vec<Route> {
    vec![
        Route::new("get", Method::GET, REGISTER, registers::routed, "Read a register")
            .with(query::DATA, GET).gives(Content::bytes("*/*")),
        Route::new("head", Method::HEAD, REGISTER, registers::routed, "Read a register's headers")
            .with(query::DATA, GET).gives(Content::bytes("*/*")),
        Route::new("put", Method::PUT, REGISTER, registers::routed, "Write a register")
            .with(query::PUT, CHANGE).takes(Content::bytes("application/octet-stream")),
        Route::new("delete", Method::DELETE, REGISTER, registers::routed, "Delete a register")
            .with(query::DATA, CHANGE),
        Route::new("list", Method::GET, "/v1/kv/{space}", registers::list, "List registers in byte order")
            .with(query::LIST, READ).gives(Content::json::<api::Listing>()),
        Route::new("transact", Method::POST, "/v1/txn/{space}", txn::transact, "Compare, read and write registers atomically")
            .with(query::DATA, WRITE).takes(Content::json::<api::Txn>()).gives(Content::json::<api::TxnResult>()),
        Route::new("watch", Method::GET, "/v1/watch/{space}", watch::watch, "Stream changes to registers; each event's data is a WatchEvent")
            .with(query::WATCH, WATCH).gives(Content::stream::<api::WatchEvent>("text/event-stream")),

        Route::new("read_counter", Method::GET, COUNTER, objects::read_counter, "Read a counter")
            .with(query::DATA, READ).gives(Content::json::<api::Counter>()),
        Route::new("write_counter", Method::POST, COUNTER, objects::write_counter, "Add to a counter")
            .with(query::DATA, WRITE).takes(Content::json::<api::CounterWrite>()).gives(Content::json::<api::Written>()),
        Route::new("read_set", Method::GET, SET, objects::read_set, "Read a set")
            .with(query::DATA, READ).gives(Content::json::<api::Set>()),
        Route::new("write_set", Method::POST, SET, objects::write_set, "Insert or remove members of a set")
            .with(query::DATA, WRITE).takes(Content::json::<api::SetWrite>()).gives(Content::json::<api::Written>()),
        Route::new("read_account", Method::GET, ACCOUNT, objects::read_account, "Read a balance")
            .with(query::DATA, READ).gives(Content::json::<api::Account>()),
        Route::new("write_account", Method::POST, ACCOUNT, objects::write_account, "Deposit, withdraw or transfer")
            .with(query::DATA, WRITE).takes(Content::json::<api::AccountWrite>()).gives(Content::json::<api::Written>()),

        Route::new("status", Method::GET, "/v1/status", cluster::status, "Show this node's view of the cluster")
            .gives(Content::json::<api::Status>()),
        Route::new("digest", Method::GET, "/v1/digest/{space}", cluster::digest, "Hash what this node holds")
            .gives(Content::json::<api::Digest>()),
        Route::new("table", Method::GET, "/v1/table/{space}", cluster::table, "Show the compatibility table")
            .gives(Content::json::<api::Table>()),
        Route::new("held", Method::GET, "/v1/held/{space}", cluster::held, "List the updates that this node holds back")
            .with(query::HELD, &[]).gives(Content::json::<api::Held>()),
        Route::new("deliveries", Method::GET, "/v1/deliveries/{space}", cluster::deliveries, "List this node's latest deliveries")
            .with(query::DELIVERIES, &[]).gives(Content::json::<api::Deliveries>()),

        Route::new("members", Method::GET, "/v1/members", cluster::members, "List the members")
            .gives(Content::json::<api::Members>()),
        Route::new("add_member", Method::POST, "/v1/members", cluster::add_member, "Make a seat for a new node")
            .takes(Content::json::<api::NewMember>()),
        Route::new("remove_member", Method::DELETE, "/v1/members/{name}", cluster::remove_member, "Retire a node"),
        Route::new("backup", Method::GET, "/v1/backup", backup::backup, "Stream all that this node holds; each line is a BackupLine")
            .gives(Content::stream::<api::BackupLine>(backup::JSON_LINES)),
        Route::new("faults", Method::GET, "/v1/faults", cluster::faults, "Show the injected faults")
            .gives(Content::json::<api::Faults>()),
        Route::new("set_faults", Method::PUT, "/v1/faults", cluster::set_faults, "Replace the injected faults")
            .takes(Content::json::<api::Faults>()),
        Route::new("heal", Method::DELETE, "/v1/faults", cluster::heal, "Heal all injected faults"),

        Route::new("health", Method::GET, "/healthz", cluster::health, "Check that the process lives")
            .gives(Content::bytes("text/plain")),
        Route::new("readiness", Method::GET, "/readyz", cluster::readiness, "Check that the node has recovered and serves")
            .gives(Content::bytes("text/plain")),
        Route::new("metrics", Method::GET, "/metrics", metrics::scrape, "Read Prometheus metrics")
            .gives(Content::bytes("text/plain")),
        Route::new("openapi", Method::GET, "/openapi.json", openapi::serve, "Read this document")
            .gives(Content::object()),
    ]
}

pub(super) fn router() -> Router<Arc<App>> {
    // The web page's files are at paths that `access::is_open` leaves open.
    let mut router = crate::web::router();
    for route in table() {
        if let Some(keyless) = route.path.strip_suffix("{key}") {
            // The handler can say more of an empty key than the fallback could.
            router = router.route(keyless, route.handler.clone());
        }
        router = router.route(&route.path.replace("{key}", "{*key}"), route.handler);
    }
    router
        .fallback(unknown_route)
        .method_not_allowed_fallback(wrong_method)
}

async fn unknown_route(uri: Uri) -> Refusal {
    let detail = format!(
        "there is no route {}; /openapi.json lists them, such as {REGISTER}",
        quoted(uri.path())
    );
    Refusal::new(Code::UnknownRoute, detail)
}

async fn wrong_method(method: Method, uri: Uri) -> Refusal {
    let (path, method) = (quoted(uri.path()), quoted(method.as_str()));
    let detail = format!("{path} does not take {method}; use a method in the Allow header");
    Refusal::new(Code::MethodNotAllowed, detail)
}
