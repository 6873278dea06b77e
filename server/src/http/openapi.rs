//! The OpenAPI document, made from the table of routes and the schemas of the client's types.

use std::sync::Arc;

use axum::extract::State;
use ordo_client::api::{Problem, limit};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use super::App;
use super::access::is_open;
use super::answer::{self, Outcome, PROBLEM_JSON};
use super::query::Parameter;
use super::routes::{self, Route};

/// A body: its media type, its schema, and the named schemas that go with it.
pub(super) struct Content {
    media_type: &'static str,
    schema: Value,
    named: Vec<(String, RefOr<Schema>)>,
}

impl Content {
    pub fn json<T: ToSchema>() -> Self {
        let mut named = vec![(T::name().into_owned(), T::schema())];
        T::schemas(&mut named);
        Self {
            media_type: "application/json",
            schema: json!({"$ref": format!("#/components/schemas/{}", T::name())}),
            named,
        }
    }

    /// OpenAPI 3.1 cannot give a stream's items a schema, so theirs is only named.
    pub fn stream<Item: ToSchema>(media_type: &'static str) -> Self {
        Self {
            named: Self::json::<Item>().named,
            ..Self::bytes(media_type)
        }
    }

    pub fn bytes(media_type: &'static str) -> Self {
        Self {
            media_type,
            schema: json!({"type": "string", "format": "binary"}),
            named: Vec::new(),
        }
    }

    pub fn object() -> Self {
        Self {
            schema: json!({"type": "object"}),
            ..Self::bytes("application/json")
        }
    }

    fn describe(self, schemas: &mut Map<String, Value>) -> Value {
        let named = self.named.into_iter();
        schemas.extend(named.map(|(name, schema)| (name, json!(schema))));
        json!({self.media_type: {"schema": self.schema}})
    }
}

/// A header that a route reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Header {
    Session,
    IdempotencyKey,
    IfMatch,
    IfNoneMatch,
    LastEventId,
}

pub(super) async fn serve(State(app): State<Arc<App>>) -> Outcome {
    let spaces: Vec<&String> = app.node.spaces().keys().collect();
    let (mut paths, mut schemas) = (json!({}), Map::new());
    for route in routes::table() {
        let (path, method) = (route.path, route.method.as_str().to_lowercase());
        paths[path][method] = operation(route, &spaces, &mut schemas);
    }
    let problem = Content {
        media_type: PROBLEM_JSON,
        ..Content::json::<Problem>()
    };
    let problem = problem.describe(&mut schemas);
    let failure = |description| json!({"description": description, "content": problem});
    Ok(answer::json(&json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Ordo",
            "description": "A replicated key-value store in which you choose how updates are ordered.",
            "version": env!("CARGO_PKG_VERSION"),
            "license": {"name": env!("CARGO_PKG_LICENSE")},
        },
        "paths": paths,
        "components": {
            "schemas": schemas,
            "responses": {
                "Refused": failure("The request is refused, and has changed nothing."),
                "Unavailable": failure("The node cannot answer now. Nothing has changed."),
                "OutcomeUnknown": failure("The write was not confirmed in time, and may still happen."),
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    })))
}

fn operation(route: Route, spaces: &[&String], schemas: &mut Map<String, Value>) -> Value {
    let segments = route.path.split('/');
    let in_path = segments.filter_map(|segment| path_parameter(segment, spaces));
    let in_query = route.parameters.iter().copied().map(query_parameter);
    let in_headers = route.headers.iter().copied().map(header_parameter);
    let parameters: Vec<Value> = in_path.chain(in_query).chain(in_headers).collect();

    let failure = |name| json!({"$ref": format!("#/components/responses/{name}")});
    let mut responses = json!({"4XX": failure("Refused"), "503": failure("Unavailable")});
    let mut success = json!({"description": "Done.", "headers": answer_headers(&route)});
    let status = if route.gives.is_some() { "200" } else { "204" };
    if let Some(content) = route.gives {
        success["content"] = content.describe(schemas);
    }
    responses[status] = success;
    if !route.method.is_safe() {
        responses["504"] = failure("OutcomeUnknown");
    } else if route.headers.contains(&Header::IfNoneMatch) {
        responses["304"] = json!({"description": "If-None-Match names the current version."});
    }

    let mut operation = json!({
        "operationId": route.id,
        "summary": route.summary,
        "parameters": parameters,
        "responses": responses,
    });
    if let Some(content) = route.takes {
        let required = content.media_type == "application/json";
        let content = content.describe(schemas);
        operation["requestBody"] = json!({"required": required, "content": content});
    }
    if !is_open(route.path) {
        // The empty choice is for a node without a token.
        operation["security"] = json!([{}, {"token": []}]);
    }
    operation
}

fn answer_headers(route: &Route) -> Value {
    let reads = |header| route.headers.contains(&header);
    let (is_watch, is_write) = (reads(Header::LastEventId), reads(Header::IdempotencyKey));
    let is_data = reads(Header::Session) && !is_watch;
    let has_etag = reads(Header::IfMatch) && route.method != "DELETE";
    let headers = [
        (is_data, "Ordo-Session", "The session's new token."),
        (is_write, "Ordo-Update", "The update's id."),
        (is_write, "Ordo-Class", "`compatible`, `causal` or `total`."),
        (is_watch, "Ordo-Position", "Where the stream starts."),
        (has_etag, "ETag", "The register's version."),
    ];
    let sent = headers.into_iter().filter(|(is_sent, ..)| *is_sent);
    sent.map(|(_, name, description)| {
        let schema = json!({"type": "string"});
        let header = json!({"description": description, "required": true, "schema": schema});
        (name, header)
    })
    .collect()
}

fn parameter(place: &str, name: &str, description: &str, schema: Value) -> Value {
    json!({
        "in": place,
        "name": name,
        "description": description,
        "required": place == "path",
        "schema": schema,
    })
}

fn path_parameter(segment: &str, spaces: &[&String]) -> Option<Value> {
    let name = segment.strip_prefix('{')?.strip_suffix('}')?;
    let text = json!({"type": "string", "minLength": 1, "maxLength": limit::KEY_BYTES});
    let (description, schema) = match name {
        "space" => ("A space.", json!({"type": "string", "examples": spaces})),
        "key" => ("1 to 1,024 bytes of UTF-8, slashes included.", text),
        _ => ("A node's name.", text),
    };
    Some(parameter("path", name, description, schema))
}

fn query_parameter(which: Parameter) -> Value {
    let text = json!({"type": "string", "maxLength": limit::KEY_BYTES});
    let like = |examples: &[&str]| json!({"type": "string", "examples": examples});
    let (meaning, schema) = match which {
        Parameter::Timeout => ("How long the request may wait", like(&["5s", "500ms"])),
        Parameter::Ttl => ("How long this version lives", like(&["30s"])),
        Parameter::Acks => (
            "How many replicas have a write on disk before the answer",
            like(&["1", "majority", "all"]),
        ),
        Parameter::Read => (
            "Reads this replica without coordination",
            json!({"type": "string", "enum": ["local"]}),
        ),
        Parameter::Prefix => ("Only keys that start with this", text),
        Parameter::After => ("The key to list after, or the position to watch from", text),
        Parameter::Limit => (
            "The most items to give",
            json!({"type": "integer", "minimum": 1, "maximum": limit::PAGE_KEYS}),
        ),
        Parameter::Values => ("Whether to give values too", json!({"type": "boolean"})),
        Parameter::Start => (
            "How many deliveries to pass over",
            json!({"type": "integer", "minimum": 0}),
        ),
    };
    let description = format!("{meaning}: {}.", which.form());
    parameter("query", which.name(), &description, schema)
}

fn header_parameter(which: Header) -> Value {
    let (name, description) = match which {
        Header::Session => ("Ordo-Session", "The latest token for this space."),
        Header::IdempotencyKey => ("Idempotency-Key", "Makes a repeated write count once."),
        Header::IfMatch => ("If-Match", "`*` or ETags, one of which must match."),
        Header::IfNoneMatch => ("If-None-Match", "`*` or ETags, none of which may match."),
        Header::LastEventId => ("Last-Event-ID", "The position to resume from."),
    };
    parameter("header", name, description, json!({"type": "string"}))
}
