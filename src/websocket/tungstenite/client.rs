//! A client that offers tightwire's subprotocol alone.

use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream, connect_async_with_config,
    tungstenite::{
        Result,
        client::IntoClientRequest,
        handshake::client::{Request, Response},
    },
};

use super::{
    WebSocket,
    offer::{client_terms, connect_offering},
    settings,
};
use crate::Config;

/// Like `connect_async`, but compresses if the server speaks tightwire's subprotocol. Name your own
/// subprotocols in `request` as usual. For `wss`, turn on one of tokio-tungstenite's TLS features.
///
/// Unlike a [`Connector`](super::Connector), this does not offer permessage-deflate. If the server
/// refuses tightwire's subprotocol, this connects a second time, with no compression.
///
/// # Errors
///
/// If the connection or the handshake fails.
pub async fn connect(
    request: impl IntoClientRequest,
    config: impl Into<Config>,
) -> Result<(WebSocket<MaybeTlsStream<TcpStream>>, Response)> {
    let config = config.into();
    let settings = Some(settings(&config));
    connect_with(request, config, |request| connect_async_with_config(request, settings, false))
        .await
}

/// Like [`connect`], with your own way to connect, such as through a proxy or with other settings.
/// `open` makes a new connection and its handshake, and is called once or twice.
///
/// # Errors
///
/// If the connection or the handshake fails.
pub async fn connect_with<Io, Opened>(
    request: impl IntoClientRequest,
    config: impl Into<Config>,
    mut open: impl FnMut(Request) -> Opened,
) -> Result<(WebSocket<Io>, Response)>
where
    Io: AsyncRead + AsyncWrite + Unpin,
    Opened: Future<Output = Result<(WebSocketStream<Io>, Response)>>,
{
    let (request, config) = (request.into_client_request()?, &config.into());
    let attempt = |request, invitation| {
        let opening = open(request);
        async move {
            let (socket, response) = opening.await?;
            let terms = client_terms(&response, invitation);
            Ok((WebSocket::with_terms(socket, terms, config.clone()), response))
        }
    };
    connect_offering(request, attempt).await
}
