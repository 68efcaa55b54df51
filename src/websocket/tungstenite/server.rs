//! A server that agrees to tightwire's subprotocol alone.

use http::header::SEC_WEBSOCKET_PROTOCOL;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::{
    accept_hdr_async_with_config,
    tungstenite::{
        Result,
        handshake::server::{Callback, ErrorResponse, NoCallback, Request, Response},
        protocol::WebSocketConfig,
    },
};

use super::{WebSocket, set_protocols};
use crate::{
    Config,
    websocket::terms::{Terms, protocols},
    wire::websocket::is_own,
};

/// Like `accept_async`, but compresses if the client offers tightwire's subprotocol. Any other
/// client is served plainly, where an [`Acceptor`](super::Acceptor) would use permessage-deflate.
///
/// # Errors
///
/// If the handshake fails.
pub async fn accept<Io: AsyncRead + AsyncWrite + Unpin>(
    connection: Io,
    config: impl Into<Config>,
) -> Result<WebSocket<Io>> {
    accept_with(connection, config, NoCallback, None).await
}

/// Like [`accept`], with the callback and settings of `accept_hdr_async_with_config`. The callback
/// sees only the application's own subprotocols, and chooses among them as usual.
///
/// # Errors
///
/// If the handshake fails, or the callback refuses it.
pub async fn accept_with<Io: AsyncRead + AsyncWrite + Unpin>(
    connection: Io,
    config: impl Into<Config>,
    callback: impl Callback + Unpin,
    settings: Option<WebSocketConfig>,
) -> Result<WebSocket<Io>> {
    let (config, mut terms) = (config.into(), Terms::default());
    let settings = settings.unwrap_or_else(|| super::settings(&config));
    let respond = |request: &Request, response| negotiate(callback, request, response, &mut terms);
    let socket = accept_hdr_async_with_config(connection, respond, Some(settings)).await?;
    Ok(WebSocket::with_terms(socket, terms, config).greeted().await)
}

/// Lets the application's `callback` answer as if tightwire were not on offer, and then settles the
/// subprotocol in `terms`.
pub(super) fn negotiate(
    callback: impl Callback,
    request: &Request,
    response: Response,
    terms: &mut Terms,
) -> Result<Response, ErrorResponse> {
    let offered: Vec<_> = protocols(request.headers()).collect();
    let own: Vec<_> = offered.iter().copied().filter(|name| is_own(name)).collect();
    let mut as_if_plain = request.clone();
    if own.len() < offered.len() {
        set_protocols(as_if_plain.headers_mut(), &own);
    }
    let mut response = callback.on_request(&as_if_plain, response)?;
    let answer;
    (*terms, answer) = Terms::of_server(&offered, protocols(response.headers()).next());
    if let Some(answer) = answer {
        response.headers_mut().insert(SEC_WEBSOCKET_PROTOCOL, answer);
    }
    Ok(response)
}
