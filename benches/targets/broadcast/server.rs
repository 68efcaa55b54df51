//! One feed, as four servers would send it. A process is only ever asked for one of them.

use anyhow::Result;
use axum::{
    Router,
    extract::{
        State, WebSocketUpgrade,
        ws::{Message, Utf8Bytes},
    },
    response::{IntoResponse, Response},
    routing::get,
    serve::ListenerExt,
};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tightwire::{Config, broadcast::Broadcast, websocket::axum::ws as compressed};
use tokio::{net::TcpListener, select, sync::broadcast};
use yawc::{CompressionLevel, Frame, IncomingUpgrade, Options};

pub const SERVER_FLAG: &str = "--feed-server";
const READ_BUFFER_LEN: usize = 4096;

#[derive(Clone)]
struct Feeds {
    ours: Broadcast,
    theirs: broadcast::Sender<Utf8Bytes>,
}

#[tokio::main(flavor = "current_thread")]
pub async fn serve() -> Result<()> {
    let feeds =
        Feeds { ours: Broadcast::new(Config::default()), theirs: broadcast::Sender::new(64) };
    let app = Router::new()
        .route("/publish", get(publish))
        .route("/plain", get(plain))
        .route("/tightwire", get(ours))
        .route("/deflate", get(ours))
        .route("/yawc", get(yawc))
        .with_state(feeds);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener.tap_io(|socket| drop(socket.set_nodelay(true))), app).await?)
}

async fn publish(upgrade: WebSocketUpgrade, State(feeds): State<Feeds>) -> Response {
    upgrade.on_upgrade(async move |mut socket| {
        _ = socket.send(Message::Ping(Bytes::new())).await;
        while let Some(Ok(message)) = socket.recv().await {
            let Ok(text) = message.into_text() else { return };
            _ = (feeds.ours.send(text.as_str()), feeds.theirs.send(text));
        }
    })
}

async fn plain(upgrade: WebSocketUpgrade, State(feeds): State<Feeds>) -> Response {
    upgrade.read_buffer_size(READ_BUFFER_LEN).on_upgrade(async move |mut socket| {
        let (mut subscriber, mut next) = (feeds.theirs.subscribe(), Message::Ping(Bytes::new()));
        while socket.send(next).await.is_ok() {
            select! {
                Ok(text) = subscriber.recv() => next = Message::Text(text),
                _ = socket.recv() => return,
            }
        }
    })
}

async fn ours(upgrade: compressed::WebSocketUpgrade, State(feeds): State<Feeds>) -> Response {
    upgrade.read_buffer_size(READ_BUFFER_LEN).on_upgrade(async move |mut socket| {
        let mut subscriber = socket.subscribe(&feeds.ours);
        _ = socket.send(Message::Ping(Bytes::new())).await;
        while let Ok(Some(_)) = socket.relay(&mut subscriber).await {}
    })
}

async fn yawc(upgrade: IncomingUpgrade, State(feeds): State<Feeds>) -> Response {
    let options = Options::default()
        .with_compression_level(CompressionLevel::new(6))
        .with_read_buffer_capacity(READ_BUFFER_LEN);
    let Ok((response, upgraded)) = upgrade.upgrade(options) else { return ().into_response() };
    tokio::spawn(async move {
        let Ok(mut socket) = upgraded.await else { return };
        let (mut subscriber, mut next) = (feeds.theirs.subscribe(), Frame::ping(""));
        while socket.send(next).await.is_ok() {
            select! {
                Ok(text) = subscriber.recv() => next = Frame::text(Bytes::from(text)),
                _ = socket.next() => return,
            }
        }
    });
    response.into_response()
}
