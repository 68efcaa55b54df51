//! A live feed from an axum server to any number of browsers, compressed once for all of them.
//!
//! ```text
//! cargo run --release --example ws_feed --features axum -- ADDR [FILE]
//! ```
//!
//! It broadcasts the lines of `FILE` over and over on `/feed`, about 1,000 a second, and serves a
//! page that shows them. Each client gets the best that it speaks: tightwire's subprotocol,
//! permessage-deflate, or neither. With no file it makes up trades.

mod sizes;
mod source;

use std::{env, fs, process::ExitCode, time::Duration};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::{Html, IntoResponse, Response},
    routing::get,
    serve::ListenerExt,
};
use tightwire::{
    Config,
    broadcast::Broadcast,
    websocket::{
        Event,
        axum::ws::{WebSocket, WebSocketUpgrade},
    },
};
use tokio::net::TcpListener;
use tower::BoxError;

const PACKAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bindings/javascript/dist/tightwire.js");
const SCRIPT: [(axum::http::HeaderName, &str); 1] = [(CONTENT_TYPE, "text/javascript")];

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = run().await else { return ExitCode::SUCCESS };
    eprintln!("ws_feed: {error}");
    ExitCode::FAILURE
}

async fn run() -> Result<(), BoxError> {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let (address, file) = match &arguments[..] {
        [address] => (address.to_string_lossy(), None),
        [address, file] => (address.to_string_lossy(), Some(file)),
        _ => return Err("usage: ws_feed ADDR [FILE]".into()),
    };
    let messages: Box<dyn Iterator<Item = _>> = match file {
        Some(file) => Box::new(source::lines(file.as_ref())?.into_iter().cycle()),
        None => Box::new(source::trades()),
    };
    let listener =
        TcpListener::bind(&*address).await.map_err(|error| format!("{address}: {error}"))?;
    let address = listener.local_addr()?;
    println!("listening on http://{address}");
    if file.is_none() {
        println!("no FILE was given, so the events are generated");
    }

    let feed = Broadcast::new(Config::default());
    let origin = if file.is_some() { "the lines of a file" } else { "generated events" };
    let sizes = async move |upgrade: WebSocketUpgrade| {
        upgrade.on_upgrade(move |page| sizes::report(page, address))
    };
    let app = Router::new()
        .route("/feed", get(upgrade))
        .route("/sizes", get(sizes))
        .route("/", get(Html(include_str!("page/index.html").replace("{origin}", origin))))
        .route("/page.js", get((SCRIPT, include_str!("page/page.js"))))
        .route("/chart.js", get((SCRIPT, include_str!("page/chart.js"))))
        .route("/page.css", get(([(CONTENT_TYPE, "text/css")], include_str!("page/page.css"))))
        .route("/tightwire.js", get(package))
        .with_state(feed.clone());
    // Nagle's algorithm would hold back the small writes that compression makes.
    let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
    tokio::spawn(axum::serve(listener, app).into_future());

    let mut ticks = tokio::time::interval(Duration::from_millis(1));
    for message in messages {
        ticks.tick().await;
        feed.send(message)?;
    }
    Ok(())
}

async fn upgrade(upgrade: WebSocketUpgrade, State(feed): State<Broadcast>) -> Response {
    // Subscribers have little to say. axum would give each 128 KiB to say it in.
    let limits = Config::default().max_message(64 << 10).max_memory(1 << 20);
    upgrade.read_buffer_size(4096).config(limits).on_upgrade(|socket| relay(socket, feed))
}

async fn relay(mut socket: WebSocket, feed: Broadcast) {
    let mut subscriber = socket.subscribe(&feed);
    while let Ok(Some(event)) = socket.relay(&mut subscriber).await {
        if let Event::Lagged(lagged) = event {
            eprintln!("{lagged}");
        }
    }
}

/// Read each time, so that the package can be built while this runs.
async fn package() -> Response {
    match tokio::task::spawn_blocking(|| fs::read(PACKAGE)).await {
        Ok(Ok(script)) => (SCRIPT, script).into_response(),
        _ => (StatusCode::NOT_FOUND, "the JavaScript package is not built").into_response(),
    }
}
