//! A client's offer of tightwire's subprotocol, and its second try without that.

use std::{
    future::poll_fn,
    hash::{BuildHasher, RandomState},
    pin::Pin,
    task::Poll,
    time::Duration,
};

use futures_timer::Delay;
use http::header::SEC_WEBSOCKET_KEY;
use tokio_tungstenite::tungstenite::{
    Error, Result,
    error::{ProtocolError, SubProtocolError},
    handshake::client::{Request, Response, generate_key},
};

use super::set_protocols;
use crate::{
    websocket::{
        Transport, WebSocket,
        terms::{Subprotocol, Terms, protocols},
    },
    wire::websocket::{Agreement, Invitation, is_own, may_be_the_offers_fault},
};

/// A server greets right behind its response, so one that takes longer has only echoed the name.
const GREETING_TIMEOUT: Duration = Duration::from_secs(3);

/// Connects with tightwire's subprotocol on offer, and once more without it if that may be why the
/// first try failed. `attempt` makes one connection and its handshake.
pub(super) async fn connect_offering<S: Transport, Attempt>(
    mut request: Request,
    mut attempt: impl FnMut(Request, Option<Invitation>) -> Attempt,
) -> Result<(WebSocket<S>, Response)>
where
    Attempt: Future<Output = Result<(WebSocket<S>, Response)>>,
{
    let own: Vec<_> = protocols(request.headers()).filter(|name| is_own(name)).collect();
    // The standard library seeds this from the system, and no two are alike.
    let invitation = Invitation::new(RandomState::new().hash_one(()));
    let mut offering = request.clone();
    set_protocols(offering.headers_mut(), &invitation.offer(&own));
    let opened = match attempt(offering, Some(invitation.clone())).await {
        Ok(opened) => confirm(opened, &invitation, &own).await,
        Err(error) => Err(error),
    };
    match opened {
        Err(error) if may_be_caused_by_offer(&error, &own) => {}
        opened => return opened,
    }
    // RFC 6455 wants a new key for each connection.
    request.headers_mut().insert(SEC_WEBSOCKET_KEY, generate_key().try_into()?);
    attempt(request, None).await
}

/// A client's terms, as far as the subprotocol in `response` settles them.
pub(super) fn client_terms(response: &Response, invitation: Option<Invitation>) -> Terms {
    let mut terms = Terms::from(Agreement::of(protocols(response.headers()).next()));
    terms.is_client = true;
    if let (Subprotocol::None, Some(invitation)) = (&terms.subprotocol, invitation) {
        terms.protocol.take_if(|name| **name == *invitation.name());
        terms.subprotocol = Subprotocol::V2(invitation);
    }
    terms
}

/// If the server has answered with the invitation, waits until it has greeted.
async fn confirm<S: Transport>(
    (mut socket, response): (WebSocket<S>, Response),
    invitation: &Invitation,
    own: &[&str],
) -> Result<(WebSocket<S>, Response)> {
    if protocols(response.headers()).next() != Some(invitation.name()) {
        return Ok((socket, response));
    }
    let mut deadline = Delay::new(GREETING_TIMEOUT);
    let has_greeted = poll_fn(|cx| match socket.poll_greeting(cx) {
        Poll::Pending => Pin::new(&mut deadline).poll(cx).map(|()| false),
        ready => ready,
    });
    // As without tightwire, a server must choose one of the application's names if there are any.
    if has_greeted.await && socket.protocol().map_or(own.is_empty(), |name| own.contains(&name)) {
        return Ok((socket, response));
    }
    Err(ProtocolError::SecWebSocketSubProtocolError(SubProtocolError::InvalidSubProtocol).into())
}

fn may_be_caused_by_offer(error: &Error, own: &[&str]) -> bool {
    match error {
        Error::Protocol(
            ProtocolError::SecWebSocketSubProtocolError(_) | ProtocolError::HandshakeIncomplete,
        ) => true,
        Error::Http(response) => may_be_the_offers_fault(response.status().into(), !own.is_empty()),
        _ => false,
    }
}
