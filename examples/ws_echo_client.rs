//! A WebSocket client that sends back whatever its server sends, through permessage-deflate.
//!
//! ```text
//! cargo run --release --example ws_echo_client --features wss -- URL...
//! ```
//!
//! It visits each `ws://` or `wss://` URL in turn, and prints a line about each connection.

use std::{env, process::ExitCode};

use tightwire::websocket::tungstenite::Connector;
use tokio_rustls::rustls::crypto::ring;
use tokio_tungstenite::tungstenite::Result;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let urls: Vec<_> = env::args_os().skip(1).collect();
    if urls.is_empty() {
        eprintln!("usage: ws_echo_client URL...");
        return ExitCode::from(2);
    }
    #[allow(deprecated, reason = "aws-lc-rs is better, but takes minutes to build")]
    let _ = ring::default_provider().install_default();
    let mut status = ExitCode::SUCCESS;
    for url in urls.iter().map(|url| url.to_string_lossy()) {
        if let Err(error) = echo(&url).await {
            eprintln!("{url}: {error}");
            status = ExitCode::FAILURE;
        }
    }
    status
}

async fn echo(url: &str) -> Result<()> {
    let (mut socket, _response) = Connector::default().deflate_only().connect(url).await?;
    while let Some(message) = socket.recv().await.transpose()? {
        if message.is_text() || message.is_binary() {
            socket.send(message).await?;
        }
    }
    let (compression, sent, received) = (socket.compression(), socket.sent(), socket.received());
    println!(
        "{compression:?}: {} bytes came as {}, and went back as {}",
        received.plain_bytes, received.wire_bytes, sent.wire_bytes
    );
    Ok(())
}
