//! A server that negotiates every kind of compression.

use http::header::SEC_WEBSOCKET_EXTENSIONS;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::{
    accept_hdr_async_with_config,
    tungstenite::{
        Result,
        handshake::server::{Callback, ErrorResponse, NoCallback, Request, Response},
        protocol::WebSocketConfig,
    },
};

use super::{Socket, server::negotiate};
use crate::{
    Config,
    websocket::{DeflateOptions, Extended, settings::Settings, terms::Terms},
};

/// Takes the place of `accept_async`. It serves tightwire's clients by its subprotocol, browsers and
/// other standard clients by permessage-deflate, and the rest plainly.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Acceptor(Settings);

impl Acceptor {
    /// An acceptor that uses the codec of `config` for clients that speak tightwire's subprotocol,
    /// and the limits of `config` for all clients.
    ///
    /// Its sockets read permessage-deflate, `predict`, `quick` and the codec of `config`, unless
    /// [`accept_only`](Config::accept_only) gives another list. A list without `Algorithm::Deflate`
    /// turns permessage-deflate off.
    pub fn new(config: impl Into<Config>) -> Self {
        Self(Settings::new(config.into()))
    }

    /// The parameters to require of a client that offers permessage-deflate.
    pub fn deflate(mut self, options: DeflateOptions) -> Self {
        self.0.deflate = options;
        self
    }

    /// tungstenite's own settings. Their `max_message_size` applies to a message after
    /// decompression.
    pub fn settings(mut self, settings: WebSocketConfig) -> Self {
        self.0.library = Some(settings);
        self
    }

    /// Answers the handshake on `connection`.
    ///
    /// # Errors
    ///
    /// If the handshake fails.
    pub async fn accept<Io: AsyncRead + AsyncWrite + Unpin>(
        &self,
        connection: Io,
    ) -> Result<Socket<Io>> {
        self.accept_with(connection, NoCallback).await
    }

    /// Like [`accept`](Self::accept), with the callback of `accept_hdr_async`. The callback sees
    /// only the application's own subprotocols, and chooses among them as usual.
    ///
    /// # Errors
    ///
    /// If the handshake fails, or the callback refuses it.
    pub async fn accept_with<Io: AsyncRead + AsyncWrite + Unpin>(
        &self,
        mut connection: Io,
        callback: impl Callback + Unpin,
    ) -> Result<Socket<Io>> {
        let mut terms = Terms::default();
        let respond =
            |request: &Request, response| self.respond(callback, request, response, &mut terms);
        // The library refuses a request with bytes behind it, so its own socket holds nothing.
        let unused = Some(WebSocketConfig::default().read_buffer_size(0));
        accept_hdr_async_with_config(&mut connection, respond, unused).await?;
        let inner = Extended::new(connection, Vec::new(), &terms, &self.0).await;
        Ok(Socket::with_settings(inner, terms, &self.0).greeted().await)
    }

    fn respond(
        &self,
        callback: impl Callback,
        request: &Request,
        response: Response,
        terms: &mut Terms,
    ) -> Result<Response, ErrorResponse> {
        let mut response = negotiate(callback, request, response, terms)?;
        let answer = terms.agree_to_deflate(request.headers(), &self.0);
        response.headers_mut().extend(answer.map(|answer| (SEC_WEBSOCKET_EXTENSIONS, answer)));
        Ok(response)
    }
}
