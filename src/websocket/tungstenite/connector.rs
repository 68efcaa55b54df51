//! A client that negotiates every kind of compression.

use std::io;

use http::{Uri, header::SEC_WEBSOCKET_EXTENSIONS};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_tungstenite::{
    MaybeTlsStream, client_async_with_config,
    tungstenite::{
        Error, Result,
        client::{IntoClientRequest, uri_mode},
        error::ProtocolError,
        handshake::{
            client::{Request, Response},
            machine::TryParse,
        },
        protocol::WebSocketConfig,
    },
};
use tokio_util::io::InspectReader;

use super::{
    Socket, dial,
    offer::{client_terms, connect_offering},
};
use crate::{
    Config,
    websocket::{DeflateOptions, Extended, deflate::Parameters, settings::Settings},
    wire::websocket::Invitation,
};

/// Takes the place of `connect_async`. It uses tightwire's subprotocol if the server speaks it, or
/// else permessage-deflate if the server supports it, or else no compression.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Connector {
    settings: Settings,
    is_deflate_only: bool,
}

impl Connector {
    /// A connector that uses the codec of `config` for servers that speak tightwire's subprotocol,
    /// and the limits of `config` for all servers.
    ///
    /// Its sockets read permessage-deflate, `predict`, `quick` and the codec of `config`, unless
    /// [`accept_only`](Config::accept_only) gives another list. A list without `Algorithm::Deflate`
    /// turns permessage-deflate off.
    pub fn new(config: impl Into<Config>) -> Self {
        Self { settings: Settings::new(config.into()), is_deflate_only: false }
    }

    /// Does not offer tightwire's subprotocol, and so never connects a second time. Use it for a
    /// server that does not use tightwire, and for a URL that works only once.
    pub fn deflate_only(mut self) -> Self {
        self.is_deflate_only = true;
        self
    }

    /// The parameters of permessage-deflate to ask the server for.
    pub fn deflate(mut self, options: DeflateOptions) -> Self {
        self.settings.deflate = options;
        self
    }

    /// tungstenite's own settings. Their `max_message_size` applies to a message after
    /// decompression.
    pub fn settings(mut self, settings: WebSocketConfig) -> Self {
        self.settings.library = Some(settings);
        self
    }

    /// Connects, with Nagle's algorithm off. Name your own subprotocols in `request` as usual.
    ///
    /// If the handshake fails in a way that the offer of tightwire's subprotocol may have caused,
    /// this connects a second time without the offer.
    ///
    /// # Errors
    ///
    /// If the connection or the handshake fails. A `wss` URL needs the feature `wss`, and a rustls
    /// `CryptoProvider` that has been installed as the default.
    pub async fn connect(
        &self,
        request: impl IntoClientRequest,
    ) -> Result<(Socket<MaybeTlsStream<TcpStream>>, Response)> {
        self.connect_with(request, dial::dial).await
    }

    /// Like [`connect`](Self::connect), on a connection of your own making, such as through a proxy
    /// or with other TLS. `open` opens a connection to the URL that it is given, and makes no
    /// WebSocket handshake. It is called once or twice.
    ///
    /// # Errors
    ///
    /// If the connection or the handshake fails.
    pub async fn connect_with<Io, Opened>(
        &self,
        request: impl IntoClientRequest,
        mut open: impl FnMut(Uri) -> Opened,
    ) -> Result<(Socket<Io>, Response)>
    where
        Io: AsyncRead + AsyncWrite + Unpin,
        Opened: Future<Output = io::Result<Io>>,
    {
        let request = request.into_client_request()?;
        uri_mode(request.uri())?;
        let mut attempt = |request: Request, invitation| {
            let opening = open(request.uri().clone());
            async move { self.handshake(opening.await?, request, invitation).await }
        };
        if self.is_deflate_only {
            return attempt(request, None).await;
        }
        connect_offering(request, attempt).await
    }

    async fn handshake<Io: AsyncRead + AsyncWrite + Unpin>(
        &self,
        mut connection: Io,
        mut request: Request,
        invitation: Option<Invitation>,
    ) -> Result<(Socket<Io>, Response)> {
        let offer =
            self.settings.accepts_deflate().then(|| Parameters::offer(self.settings.deflate));
        let (headers, header) = (request.headers_mut(), offer.and_then(Parameters::to_header));
        headers.remove(SEC_WEBSOCKET_EXTENSIONS);
        headers.extend(header.map(|header| (SEC_WEBSOCKET_EXTENSIONS, header)));

        // The first frames may come with the response, and the library does not hand those back.
        let mut read = Vec::new();
        let recorded = InspectReader::new(&mut connection, |bytes| read.extend_from_slice(bytes));
        let unused = Some(WebSocketConfig::default().read_buffer_size(0));
        let (_, response) = client_async_with_config(request, recorded, unused).await?;
        let (response_len, _) =
            Response::try_parse(&read)?.ok_or(ProtocolError::HandshakeIncomplete)?;
        read.drain(..response_len);

        let mut terms = client_terms(&response, invitation);
        let invalid = ProtocolError::InvalidHeader(SEC_WEBSOCKET_EXTENSIONS.into());
        terms.deflate =
            Parameters::settle(offer, response.headers()).map_err(|_| Error::from(invalid))?;
        let inner = Extended::new(connection, read, &terms, &self.settings).await;
        Ok((Socket::with_settings(inner, terms, &self.settings), response))
    }
}
