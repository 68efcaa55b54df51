//! The adapters for axum and tokio-tungstenite, against each other and against the bare libraries.

mod deflate;
mod handshake;
mod relay;
mod socket;

use axum::{Router, extract::WebSocketUpgrade, routing::get};
use futures_util::{Sink, SinkExt, Stream, StreamExt};
use tightwire::{
    Config,
    websocket::{
        axum::UpgradeExt,
        tungstenite::{WebSocket, accept, connect},
    },
    wire::websocket::Agreement,
};
use tokio::{
    io::DuplexStream,
    net::{TcpListener, TcpStream},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        ClientRequestBuilder, Error as Failure, Message,
        protocol::{CloseFrame, Role, WebSocketConfig},
    },
};

use crate::support::*;

/// Serves each connection with `serve` until the test ends, and returns the URL.
async fn listen<Done>(serve: impl Fn(TcpStream) -> Done + Send + 'static) -> String
where
    Done: Future<Output: Send> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("ws://{}/", listener.local_addr().unwrap());
    tokio::spawn(async move {
        loop {
            let (connection, _) = listener.accept().await.unwrap();
            tokio::spawn(serve(connection));
        }
    });
    url
}

async fn serve_app(app: Router) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("ws://{}/", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());
    url
}

async fn echo<M, E>(
    mut socket: impl Stream<Item = Result<M, E>> + Sink<M> + Unpin,
    is_data: fn(&M) -> bool,
) {
    while let Some(Ok(message)) = socket.next().await {
        if is_data(&message) && socket.send(message).await.is_err() {
            break;
        }
    }
}

fn is_data(message: &Message) -> bool {
    message.is_text() || message.is_binary()
}

fn is_axum_data(message: &axum::extract::ws::Message) -> bool {
    use axum::extract::ws::Message::{Binary, Text};
    matches!(message, Text(_) | Binary(_))
}

/// An echo server on each library. axum's knows the subprotocol `chat`.
async fn echo_servers(config: &Config) -> [String; 2] {
    let (config, for_axum) = (config.clone(), config.clone());
    let route = get(async |upgrade: WebSocketUpgrade| {
        let upgrade = upgrade.protocols(["chat"]);
        upgrade.on_compressed_upgrade(for_axum, |socket| echo(socket, is_axum_data))
    });
    let on_tungstenite = listen(move |connection| {
        let accepted = accept(connection, config.clone());
        async { echo(accepted.await.unwrap(), is_data).await }
    });
    [serve_app(Router::new().route("/", route)).await, on_tungstenite.await]
}

fn offering(url: &str, protocols: &[&str]) -> ClientRequestBuilder {
    let request = ClientRequestBuilder::new(url.parse().unwrap());
    protocols.iter().fold(request, |request, &name| request.with_sub_protocol(name))
}

fn message_of(bytes: &[u8]) -> Message {
    str::from_utf8(bytes).map_or_else(|_| Message::binary(bytes.to_vec()), Message::text)
}

async fn next(socket: &mut (impl Stream<Item = Result<Message, Failure>> + Unpin)) -> Message {
    without_hanging(socket.next()).await.expect("the stream ended").unwrap()
}

async fn assert_echoes(
    socket: &mut (impl Stream<Item = Result<Message, Failure>> + Sink<Message, Error = Failure> + Unpin),
) {
    for message in [Message::text("größer"), Message::binary(&b"bytes"[..])] {
        socket.send(message.clone()).await.unwrap();
        assert_eq!(next(socket).await, message);
    }
}

/// A server's bare socket and a client's, on a pipe that holds `capacity` bytes.
async fn bare_pair(
    capacity: usize,
    settings: WebSocketConfig,
) -> [WebSocketStream<DuplexStream>; 2] {
    let (near, far) = tokio::io::duplex(capacity);
    [
        WebSocketStream::from_raw_socket(near, Role::Server, Some(settings)).await,
        WebSocketStream::from_raw_socket(far, Role::Client, None).await,
    ]
}

fn compressed(socket: WebSocketStream<DuplexStream>) -> WebSocket<DuplexStream> {
    WebSocket::new(socket, Agreement::of(Some("tightwire.v1")), Config::default())
}

async fn pair(capacity: usize) -> [WebSocket<DuplexStream>; 2] {
    bare_pair(capacity, WebSocketConfig::default()).await.map(compressed)
}

fn close_code(message: &Message) -> Option<u16> {
    let Message::Close(Some(frame)) = message else { return None };
    Some(frame.code.into())
}
