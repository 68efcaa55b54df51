//! The handshake `tightwire.v1`, which is settled by the names in `Sec-WebSocket-Protocol` alone.

/// The subprotocol's name. Over an application's own `chat`, it is `tightwire.v1+chat`.
pub const PROTOCOL: &str = "tightwire.v1";

/// No subprotocol. Some servers, such as npm's `ws`, answer with the first name on offer whatever
/// it is, so the first must be one that they do speak.
pub(super) const PLAIN: &str = "tightwire.plain";

/// The subprotocols that a client offers, given those that its application would.
///
/// A server that knows none of them fails the handshake. Try again then with `own` alone. Each of
/// `own` is sent twice, so if one may hold a token, use an [`Invitation`](super::Invitation).
pub fn offer(own: &[&str]) -> Vec<String> {
    let own = own.iter().filter(|name| Agreement::is_own(name));
    let mut names: Vec<_> = own.clone().map(|&name| name.to_owned()).collect();
    if names.is_empty() {
        return vec![PLAIN.to_owned(), PROTOCOL.to_owned()];
    }
    names.extend(own.map(|name| compressed(Some(name))));
    names
}

/// The subprotocol that a server answers in place of the one that its application has `chosen`, or
/// `None` if the connection stays plain and that choice stands.
pub fn answer<'a>(
    offered: impl IntoIterator<Item = &'a str>,
    chosen: Option<&str>,
) -> Option<String> {
    let wanted = compressed(Agreement::of(chosen).protocol);
    offered.into_iter().any(|name| name == wanted).then_some(wanted)
}

fn compressed(own: Option<&str>) -> String {
    own.map_or_else(|| PROTOCOL.to_owned(), |own| [PROTOCOL, "+", own].concat())
}

/// What a server's answer means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Agreement<'a> {
    /// Whether messages are compressed, in both directions.
    pub is_compressed: bool,
    /// The application's own subprotocol.
    pub protocol: Option<&'a str>,
}

impl<'a> Agreement<'a> {
    /// Reads the `Sec-WebSocket-Protocol` of a server's response.
    pub fn of(answer: Option<&'a str>) -> Self {
        let (is_compressed, protocol) = match answer {
            None | Some("" | PLAIN) => (false, None),
            Some(PROTOCOL) => (true, None),
            Some(name) => match name.strip_prefix(PROTOCOL).and_then(|own| own.strip_prefix('+')) {
                Some(own) => (true, Some(own)),
                None => (false, answer),
            },
        };
        Self { is_compressed, protocol }
    }

    /// Whether `name` is none of this handshake's.
    pub(super) fn is_own(name: &'a str) -> bool {
        Self::of(Some(name)).protocol == Some(name)
    }
}
