//! The server's side of the handshake.

use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::{
    accept_hdr_async_with_config,
    tungstenite::{
        Result,
        handshake::server::{Callback, ErrorResponse, NoCallback, Request, Response},
        protocol::WebSocketConfig,
    },
};

use super::{WebSocket, protocols, set_protocols};
use crate::{
    Config,
    wire::websocket::{Agreement, answer, is_own},
};

/// Like `accept_async`, but compresses if the client offers to. Any other client is served plainly.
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
    let (config, mut answered) = (config.into(), None);
    let settings = settings.unwrap_or_else(|| super::settings(&config));
    let negotiation = Negotiation { callback, answered: &mut answered };
    let socket = accept_hdr_async_with_config(connection, negotiation, Some(settings)).await?;
    Ok(WebSocket::new(socket, Agreement::of(answered.as_deref()), config))
}

struct Negotiation<'a, C> {
    callback: C,
    answered: &'a mut Option<String>,
}

impl<C: Callback> Callback for Negotiation<'_, C> {
    fn on_request(self, request: &Request, response: Response) -> Result<Response, ErrorResponse> {
        let offered = || protocols(request.headers());
        let own: Vec<_> =
            offered().filter(|name| is_own(name)).map(str::to_owned).collect();
        let mut as_if_plain = request.clone();
        if own.len() < offered().count() {
            set_protocols(as_if_plain.headers_mut(), &own);
        }
        let mut response = self.callback.on_request(&as_if_plain, response)?;
        let chosen = protocols(response.headers()).next();
        if let Some(answer) = answer(offered(), chosen) {
            set_protocols(response.headers_mut(), &[answer]);
        }
        *self.answered = protocols(response.headers()).next().map(str::to_owned);
        Ok(response)
    }
}
