//! The web page: static files that are built into the binary.
//!
//! The page has no routes of its own and the node records nothing for it. It polls the public API,
//! and reaches the other nodes through `Ordo-Node`.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// The guided scenarios, as JSON. The page and `ordo demo` both run them.
pub const SCENARIOS: &str = include_str!("assets/scenarios.json");

/// Only these files may run or style, and no string may become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

/// The path, type and text of each of these files in `assets/`.
macro_rules! assets {
    ($($kind:literal: [$($name:literal),+ $(,)?]),+ $(,)?) => {
        [$($((concat!("/assets/", $name), $kind, include_str!(concat!("assets/", $name)))),+),+]
    };
}

const PAGE: (&str, &str, &str) = ("/", "text/html; charset=utf-8", include_str!("index.html"));
const ASSETS: &[(&str, &str, &str)] = &assets! {
    "application/json": ["scenarios.json"],
    "image/svg+xml": ["icon.svg"],
    "text/css; charset=utf-8": ["diagram.css", "page.css", "theme.css"],
    "text/javascript; charset=utf-8": [
        "api.js", "cluster.js", "contents.js", "details.js", "diagram.js", "dom.js", "drawing.js",
        "layout.js", "links.js", "live.js", "main.js", "recorder.js", "scenario.js", "stage.js",
        "words.js", "write.js",
    ],
};

/// The routes of the page's files.
pub(crate) fn router<State: Clone + Send + Sync + 'static>() -> Router<State> {
    let files = ASSETS.iter().copied().chain([PAGE]);
    files.fold(Router::new(), |router, (path, kind, text)| {
        let headers = [
            (header::CONTENT_TYPE, kind),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            // After an upgrade, old modules must not meet new ones.
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(
            path,
            get(move || std::future::ready((headers.clone(), text))),
        )
    })
}
