//! The extractor that negotiates every kind of compression.

use std::{borrow::Cow, fmt};

use axum::{
    extract::{
        FromRequestParts,
        ws::{
            self, DefaultOnFailedUpgrade, OnFailedUpgrade,
            rejection::{ConnectionNotUpgradable, WebSocketUpgradeRejection},
        },
    },
    response::Response,
};
use http::{
    HeaderMap, HeaderValue, StatusCode, Version,
    header::{
        CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_EXTENSIONS, SEC_WEBSOCKET_KEY,
        SEC_WEBSOCKET_PROTOCOL, UPGRADE,
    },
    request::Parts,
};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio_tungstenite::tungstenite::{handshake::derive_accept_key, protocol::WebSocketConfig};

use super::{server_terms, text, upgraded::Upgraded, ws::WebSocket};
use crate::{
    Config,
    websocket::{DeflateOptions, Extended, settings::Settings},
    wire::websocket::is_own,
};

/// Takes the place of axum's `WebSocketUpgrade`, with the same methods and rejections. See the
/// [module](super::ws) for an example.
#[must_use]
pub struct WebSocketUpgrade<F = DefaultOnFailedUpgrade> {
    /// It has checked the request, and keeps the choice of subprotocol.
    checked: ws::WebSocketUpgrade,
    on_upgrade: OnUpgrade,
    /// The request's key and its offers of extensions. Over HTTP/2 there is no key.
    key: Option<HeaderValue>,
    extensions: HeaderMap,
    /// `None` until the user gives one.
    config: Option<Config>,
    deflate: DeflateOptions,
    library: WebSocketConfig,
    on_failed_upgrade: Option<F>,
}

impl<S: Send + Sync> FromRequestParts<S> for WebSocketUpgrade {
    type Rejection = WebSocketUpgradeRejection;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Self::Rejection> {
        let on_upgrade = parts.extensions.get::<OnUpgrade>().cloned();
        let checked = ws::WebSocketUpgrade::from_request_parts(parts, state).await?;
        let offers = parts.headers.get_all(SEC_WEBSOCKET_EXTENSIONS).iter();
        let key =
            parts.headers.get(SEC_WEBSOCKET_KEY).filter(|_| parts.version <= Version::HTTP_11);
        Ok(Self {
            checked,
            on_upgrade: on_upgrade.ok_or_else(ConnectionNotUpgradable::default)?,
            key: key.cloned(),
            extensions: offers.map(|offer| (SEC_WEBSOCKET_EXTENSIONS, offer.clone())).collect(),
            config: None,
            deflate: DeflateOptions::default(),
            library: WebSocketConfig::default().max_message_size(None).max_frame_size(None),
            on_failed_upgrade: None,
        })
    }
}

impl<F> WebSocketUpgrade<F> {
    /// Sets the codec for clients that speak tightwire's subprotocol, and the limits for all
    /// clients.
    ///
    /// The socket reads permessage-deflate, `predict`, `quick` and the codec of `config`, unless
    /// [`accept_only`](Config::accept_only) gives another list. A list without `Algorithm::Deflate`
    /// turns permessage-deflate off.
    pub fn config(mut self, config: impl Into<Config>) -> Self {
        self.config = Some(config.into());
        self
    }

    /// The parameters to require of a client that offers permessage-deflate.
    pub fn deflate(mut self, options: DeflateOptions) -> Self {
        self.deflate = options;
        self
    }

    /// The size of the buffer for reading, which is 128 KiB by default.
    pub fn read_buffer_size(mut self, size: usize) -> Self {
        self.library.read_buffer_size = size;
        self
    }

    /// How much is buffered before it is written without a flush, which is 128 KiB by default.
    pub fn write_buffer_size(mut self, size: usize) -> Self {
        self.library.write_buffer_size = size;
        self
    }

    /// The most that may wait to be written. By default there is no limit.
    pub fn max_write_buffer_size(mut self, max: usize) -> Self {
        self.library.max_write_buffer_size = max;
        self
    }

    /// The longest message to receive, once it is decoded. The default is 16 MiB. If a
    /// [`config`](Self::config) is given, its [`max_message`](Config::max_message) holds too.
    pub fn max_message_size(mut self, max: usize) -> Self {
        self.library.max_message_size = Some(max);
        self
    }

    /// The longest frame to receive, before decompression. By default, the longest allowed message
    /// fits in one frame.
    pub fn max_frame_size(mut self, max: usize) -> Self {
        self.library.max_frame_size = Some(max);
        self
    }

    /// Whether to take frames that a client has not masked, against RFC 6455.
    pub fn accept_unmasked_frames(mut self, accept: bool) -> Self {
        self.library.accept_unmasked_frames = accept;
        self
    }

    /// Chooses the first of the application's `protocols` that the client has offered.
    pub fn protocols(
        mut self,
        protocols: impl IntoIterator<Item: Into<Cow<'static, str>>>,
    ) -> Self {
        self.checked = self.checked.protocols(protocols);
        self
    }

    /// The subprotocols that the client's application has offered, without tightwire's.
    pub fn requested_protocols(&self) -> impl Iterator<Item = &HeaderValue> {
        self.checked.requested_protocols().filter(|name| text(name).is_none_or(is_own))
    }

    /// Chooses the application's subprotocol.
    pub fn set_selected_protocol(&mut self, protocol: HeaderValue) {
        self.checked.set_selected_protocol(protocol);
    }

    /// The application's subprotocol, if one has been chosen.
    pub fn selected_protocol(&self) -> Option<&HeaderValue> {
        self.checked.selected_protocol()
    }

    /// Calls `callback` if the connection fails before it is upgraded.
    pub fn on_failed_upgrade<C: OnFailedUpgrade>(self, callback: C) -> WebSocketUpgrade<C> {
        let Self { checked, on_upgrade, key, extensions, config, deflate, library, .. } = self;
        let on_failed_upgrade = Some(callback);
        WebSocketUpgrade {
            checked,
            on_upgrade,
            key,
            extensions,
            config,
            deflate,
            library,
            on_failed_upgrade,
        }
    }

    /// Returns the response for the handler to return, and calls `callback` in a new task once the
    /// connection has been upgraded.
    #[must_use = "the connection is only set up if this response is returned"]
    pub fn on_upgrade<C, Done>(self, callback: C) -> Response
    where
        C: FnOnce(WebSocket) -> Done + Send + 'static,
        Done: Future<Output = ()> + Send + 'static,
        F: OnFailedUpgrade,
    {
        let (settings, mut response) = (self.settings(), self.bare_response());
        let (mut terms, protocol) = server_terms(&self.checked);
        let deflate = terms.agree_to_deflate(&self.extensions, &settings);
        let (headers, protocol) =
            (response.headers_mut(), protocol.or(self.selected_protocol().cloned()));
        headers.extend(deflate.map(|value| (SEC_WEBSOCKET_EXTENSIONS, value)));
        headers.extend(protocol.map(|name| (SEC_WEBSOCKET_PROTOCOL, name)));

        let Self { on_upgrade, on_failed_upgrade, .. } = self;
        // Boxed, since a task keeps room for all that it has ever held.
        let opening = Box::pin(async move {
            let fail =
                |error| on_failed_upgrade.map(|callback| callback.call(axum::Error::new(error)));
            let io = TokioIo::new(on_upgrade.await.map_err(fail).ok()?);
            let inner = Upgraded(Extended::new(io, Vec::new(), &terms, &settings).await);
            Some(WebSocket::with_settings(inner, terms, &settings).greeted().await)
        });
        tokio::spawn(async move {
            let Some(socket) = opening.await else { return };
            callback(socket).await;
        });
        response
    }

    fn settings(&self) -> Settings {
        let config = self.config.clone().unwrap_or_else(|| {
            let (config, wanted) = (Config::default(), self.library.max_message_size);
            let longest = config.max_message.max(wanted.unwrap_or(0));
            config.max_message(longest)
        });
        Settings { config, deflate: self.deflate, library: Some(self.library) }
    }

    /// HTTP/1.1 switches protocols, and later versions answer 200 (RFC 8441, section 5).
    fn bare_response(&self) -> Response {
        let mut response = Response::default();
        if let Some(key) = &self.key {
            *response.status_mut() = StatusCode::SWITCHING_PROTOCOLS;
            let (headers, accept) = (response.headers_mut(), derive_accept_key(key.as_bytes()));
            headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
            headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
            headers.extend(accept.try_into().map(|accept| (SEC_WEBSOCKET_ACCEPT, accept)));
        }
        response
    }
}

impl<F> fmt::Debug for WebSocketUpgrade<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WebSocketUpgrade")
            .field("settings", &self.settings())
            .finish_non_exhaustive()
    }
}
