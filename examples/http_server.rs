//! An axum server with compressed responses and requests.
//!
//! ```text
//! cargo run --features metrics --example http_server ADDR DIR [MODEL]
//! ```
//!
//! It serves `DIR` under `/files/`, returns the decoded body from `POST /echo`, and streams
//! server-sent events from `/events`. With a model it also answers browsers with `dcz`. Refusals and
//! fallbacks are logged to standard error. With the feature `metrics`, Prometheus can scrape
//! `/metrics`.

use std::{convert::Infallible, env, io, net::SocketAddr, time::Duration};

use axum::{
    Router,
    body::Bytes,
    extract::{ConnectInfo, DefaultBodyLimit, Request},
    middleware::map_request,
    response::{Html, IntoResponse, Sse, sse::Event},
    routing::{get, post},
    serve::ListenerExt,
};
use futures_util::{StreamExt, stream};
use tightwire::{
    Algorithm, MemoryBudget, Model,
    http::{CompressionLayer, RequestDecompressionLayer},
};
use tokio::net::TcpListener;
use tower_http::services::ServeDir;

const MAX_BODY: usize = 16 << 20;
/// What requests may be in. Left to itself, the layer reads every codec in the build.
const ACCEPTED: [&str; 7] = ["predict", "quick", "shape", "zstd", "br", "gzip", "deflate"];
const INDEX: &str =
    "<!doctype html><title>tightwire</title><p>Try /files/, POST /echo and /events.</p>\n";

#[tokio::main]
async fn main() -> Result<(), tower::BoxError> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [address, folder, model @ ..] = &arguments[..] else {
        return Err("usage: http_server ADDR DIR [MODEL]".into());
    };

    tracing_subscriber::fmt().with_writer(io::stderr).init();

    let mut responses = CompressionLayer::new().name_by(route);
    let mut requests = RequestDecompressionLayer::new()
        .name_by(route)
        .accept_only(ACCEPTED.iter().filter_map(|name| name.parse::<Algorithm>().ok()))
        .max_body(MAX_BODY as u64)
        .memory_budget(MemoryBudget::new(512 << 20));
    if let Some(path) = model.first() {
        let model = Model::load(path)?;
        responses = responses.model(model.clone()).dictionary(model.clone(), "/*")?;
        requests = requests.accept_model(model);
    }

    let app = Router::new()
        .route("/", get(Html(INDEX)))
        .route("/echo", post(async |body: Bytes| body))
        .route("/events", get(events))
        .nest_service("/files", ServeDir::new(folder))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(requests)
        .layer(responses);
    #[cfg(feature = "metrics")]
    let app = app.route("/metrics", prometheus()?);
    // This lets the layers tell which requests share an HTTP/2 connection.
    let app = app
        .layer(map_request(
            async |ConnectInfo(peer): ConnectInfo<SocketAddr>, mut request: Request| {
                request.extensions_mut().insert(peer);
                request
            },
        ))
        .into_make_service_with_connect_info::<SocketAddr>();

    let listener = TcpListener::bind(address).await?;
    println!("listening on http://{}", listener.local_addr()?);
    // Nagle's algorithm would hold back the small writes that compression makes.
    Ok(axum::serve(listener.tap_io(|socket| drop(socket.set_nodelay(true))), app).await?)
}

/// The label `name` for a request's path.
fn route(path: &str) -> &'static str {
    ["/echo", "/events", "/files"]
        .into_iter()
        .find(|route| path.starts_with(route))
        .unwrap_or("other")
}

#[cfg(feature = "metrics")]
fn prometheus() -> Result<axum::routing::MethodRouter, tower::BoxError> {
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder()?;
    Ok(get(async move || {
        tightwire::metrics::publish();
        recorder.render()
    }))
}

/// Ten events a second, the first at once.
async fn events() -> impl IntoResponse {
    Sse::new(stream::iter(0u64..).then(async |tick| {
        tokio::time::sleep(Duration::from_millis(tick.min(1) * 100)).await;
        Ok::<_, Infallible>(
            Event::default().data(format!(r#"{{"tick":{tick},"status":"all is well"}}"#)),
        )
    }))
}
