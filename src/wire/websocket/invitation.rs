//! The handshake `tightwire.v2`, which is confirmed in the connection's own messages.
//!
//! A response's header proves little. Some proxies write it themselves and still pass the whole
//! offer on, and some servers answer with a name that they do not speak. So each direction is plain
//! until its sender's *greeting*, a text message that repeats the random name on offer.

use super::handshake::{Agreement, PLAIN, PROTOCOL};

const PREFIX: &str = "tightwire.v2.";
const NONCE_DIGITS: usize = 16;
/// It ends the name in a greeting. No subprotocol's name may contain it.
const SEPARATOR: &str = ";";

/// One connection's offer of `tightwire.v2`. `docs/formats.md` describes the exchange.
///
/// Unlike [`offer`](super::offer), it sends each of the application's names once, and works behind
/// a proxy that answers the handshake itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invitation {
    name: String,
}

impl Invitation {
    /// A client's invitation. `nonce` must be random, so that no message is taken for a greeting.
    pub fn new(nonce: u64) -> Self {
        Self { name: format!("{PREFIX}{nonce:0NONCE_DIGITS$x}") }
    }

    /// The invitation among the subprotocols that a server is `offered`, if there is one.
    pub fn find<'a>(offered: impl IntoIterator<Item = &'a str>) -> Option<Self> {
        offered.into_iter().find(|name| is_invitation(name)).map(|name| Self { name: name.into() })
    }

    /// The subprotocol that a server answers with.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The subprotocols that a client offers, given those that its application would. With none of
    /// those it also offers `tightwire.v1`, for a server that knows no later handshake.
    pub fn offer<'a>(&'a self, own: &[&'a str]) -> Vec<&'a str> {
        let mut names: Vec<_> = own.iter().copied().filter(|name| is_own(name)).collect();
        if names.is_empty() {
            return vec![PLAIN, &self.name, PROTOCOL];
        }
        names.push(&self.name);
        names
    }

    /// The text message after which its sender compresses. A server's names the subprotocol that
    /// its application has `chosen`.
    pub fn greeting(&self, chosen: Option<&str>) -> String {
        [&self.name, SEPARATOR, chosen.filter(|name| is_own(name)).unwrap_or_default()].concat()
    }

    /// What the text message `text` agrees to, if it is the peer's greeting.
    pub fn read_greeting<'a>(&self, text: &'a [u8]) -> Option<Agreement<'a>> {
        let chosen = text.strip_prefix(self.name.as_bytes())?.strip_prefix(SEPARATOR.as_bytes())?;
        let protocol = Some(str::from_utf8(chosen).ok()?).filter(|name| !name.is_empty());
        Some(Agreement { is_compressed: true, protocol })
    }
}

fn is_invitation(name: &str) -> bool {
    name.strip_prefix(PREFIX).is_some_and(|nonce| nonce.len() == NONCE_DIGITS)
}

/// Whether the subprotocol `name` is an application's, and none of tightwire's.
pub fn is_own(name: &str) -> bool {
    Agreement::is_own(name) && !is_invitation(name)
}

/// Whether a server may have refused a handshake with the HTTP `status` because of tightwire's
/// names in the offer. If so, a client tries once more with its application's names alone.
pub fn may_be_the_offers_fault(status: u16, has_own_names: bool) -> bool {
    match status {
        // Some servers look for a token among the subprotocols, and may have taken our name for it.
        401 => has_own_names,
        // These are about the URL, the method, a proxy's credentials, time, load or the law.
        402 | 404 | 405 | 407 | 408 | 410 | 414 | 421 | 425 | 429 | 451 => false,
        status => (400..=500).contains(&status),
    }
}
