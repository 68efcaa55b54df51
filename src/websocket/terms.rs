//! What a handshake settles, and the server's part in that.

use http::{HeaderMap, HeaderValue, header::SEC_WEBSOCKET_PROTOCOL};

use super::{deflate::Parameters, settings::Settings};
use crate::{
    fields::elements,
    runtime::{CodecLabel, Direction, Fallback, Meter, Transport},
    wire::websocket::{Agreement, Invitation, answer, is_own},
};

/// How a [`WebSocket`](super::WebSocket) compresses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Compression {
    /// Messages are not compressed.
    #[default]
    None,
    /// With permessage-deflate (RFC 7692), which every browser speaks.
    Deflate,
    /// With the codec of its [`Config`](crate::Config), through tightwire's subprotocol.
    Tightwire,
}

#[derive(Debug, Default)]
pub(super) struct Terms {
    /// The application's own subprotocol.
    pub(super) protocol: Option<Box<str>>,
    pub(super) subprotocol: Subprotocol,
    pub(super) deflate: Option<Parameters>,
    pub(super) is_client: bool,
}

/// Where tightwire's own subprotocol stands when the HTTP exchange is over.
#[derive(Debug, Default)]
pub(super) enum Subprotocol {
    #[default]
    None,
    /// Both directions are compressed from the start.
    V1,
    /// Each direction is compressed after its greeting.
    V2(Invitation),
}

impl From<Agreement<'_>> for Terms {
    fn from(Agreement { is_compressed, protocol }: Agreement<'_>) -> Self {
        let subprotocol = if is_compressed { Subprotocol::V1 } else { Subprotocol::None };
        Self { protocol: protocol.map(Box::from), subprotocol, ..Self::default() }
    }
}

impl Terms {
    /// A server's terms, given the subprotocols on offer and the one that its application has
    /// `chosen`. If they compress, they come with the name to answer in place of that choice.
    pub(super) fn of_server(offered: &[&str], chosen: Option<&str>) -> (Self, Option<HeaderValue>) {
        let names = || offered.iter().copied();
        if let Some(invitation) = Invitation::find(names()) {
            let name = invitation.name().try_into().ok();
            let protocol = chosen.filter(|name| is_own(name)).map(Box::from);
            return (
                Self { protocol, subprotocol: Subprotocol::V2(invitation), ..Self::default() },
                name,
            );
        }
        let name = answer(names(), chosen);
        (
            Agreement::of(name.as_deref().or(chosen)).into(),
            name.and_then(|name| name.try_into().ok()),
        )
    }

    /// Agrees to permessage-deflate if the `request` offers that, and the subprotocol does not
    /// compress. It gives the header to answer with.
    pub(super) fn agree_to_deflate(
        &mut self,
        request: &HeaderMap,
        settings: &Settings,
    ) -> Option<HeaderValue> {
        let Subprotocol::None = self.subprotocol else { return None };
        let answer = Parameters::answer(request, settings.deflate)?;
        if !settings.accepts_deflate() {
            let meter = Meter::new(Transport::WebSocket, Direction::Sent, settings.config.naming);
            meter.fallback(CodecLabel::DEFLATE, Fallback::NotAccepted);
            return None;
        }
        self.deflate.insert(answer).to_header()
    }
}

/// The subprotocols in a request or response.
pub(super) fn protocols(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    elements(headers, SEC_WEBSOCKET_PROTOCOL).filter_map(|name| str::from_utf8(name).ok())
}
