//! A WebSocket echo server that compresses for every client that can.
//!
//! ```text
//! cargo run --release --example ws_echo --features axum -- ADDR
//! ```
//!
//! It differs from one on plain axum in its import of `ws`.

use std::env;

use axum::{Router, response::Response, routing::any, serve::ListenerExt};
use tightwire::websocket::axum::ws::{Message, WebSocket, WebSocketUpgrade};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), tower::BoxError> {
    let address = env::args_os().nth(1).ok_or("usage: ws_echo ADDR")?;
    let listener = TcpListener::bind(&*address.to_string_lossy()).await?;
    println!("listening on ws://{}", listener.local_addr()?);
    // Nagle's algorithm would hold back the small writes that compression makes.
    let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
    Ok(axum::serve(listener, Router::new().route("/", any(upgrade))).await?)
}

async fn upgrade(upgrade: WebSocketUpgrade) -> Response {
    upgrade.on_upgrade(echo)
}

async fn echo(mut socket: WebSocket) {
    while let Some(Ok(message)) = socket.recv().await {
        let is_data = matches!(message, Message::Text(_) | Message::Binary(_));
        if is_data && socket.send(message).await.is_err() {
            break;
        }
    }
}
