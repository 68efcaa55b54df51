//! The client's side of the handshake.

use http::StatusCode;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream, connect_async_with_config,
    tungstenite::{
        Error, Result,
        client::IntoClientRequest,
        error::ProtocolError,
        handshake::client::{Request, Response},
    },
};

use super::{WebSocket, protocols, set_protocols, settings};
use crate::{
    Config,
    wire::websocket::{Agreement, offer},
};

/// Like `connect_async`, but compresses if the server agrees. Name your own subprotocols in
/// `request` as usual. For `wss`, turn on one of tokio-tungstenite's TLS features.
///
/// A server that turns down the offer gets a second, plain connection.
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
    let (request, config) = (request.into_client_request()?, config.into());
    let own: Vec<_> = protocols(request.headers()).collect();
    let mut offering = request.clone();
    set_protocols(offering.headers_mut(), &offer(&own));
    let (socket, response) = match open(offering).await {
        Err(error) if may_be_the_offers_fault(&error, &own) => open(request).await?,
        opened => opened?,
    };
    let agreement = Agreement::of(protocols(response.headers()).next());
    Ok((WebSocket::new(socket, agreement, config), response))
}

fn may_be_the_offers_fault(error: &Error, own: &[&str]) -> bool {
    match error {
        Error::Protocol(
            ProtocolError::SecWebSocketSubProtocolError(_) | ProtocolError::HandshakeIncomplete,
        ) => true,
        Error::Http(response) => match response.status() {
            StatusCode::NOT_FOUND | StatusCode::TOO_MANY_REQUESTS => false,
            // Some servers look for a token among the subprotocols, and may have taken one of ours.
            StatusCode::UNAUTHORIZED => !own.is_empty(),
            status => status.is_client_error() || status == StatusCode::INTERNAL_SERVER_ERROR,
        },
        _ => false,
    }
}
