//! The header `Sec-WebSocket-Extensions` (RFC 7692, sections 5 and 7.1).

use http::{HeaderMap, HeaderValue, header::SEC_WEBSOCKET_EXTENSIONS};

use super::DeflateOptions;
use crate::{
    algorithm::deflate::{Reach, WINDOW_BITS},
    broadcast::Form,
    fields::elements,
};

const NAME: &str = "permessage-deflate";

/// The limits on one end's compressor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::websocket) struct Limits {
    pub(super) no_context_takeover: bool,
    pub(super) max_window_bits: Option<u8>,
}

impl Limits {
    fn window_bits(self) -> u8 {
        self.max_window_bits.unwrap_or(*WINDOW_BITS.end())
    }

    pub(in crate::websocket) fn reach(self) -> Reach {
        Reach::of_window(self.window_bits(), !self.no_context_takeover)
    }

    /// The form in which such a compressor takes a broadcast.
    pub(in crate::websocket) fn form(self) -> Form {
        Form::Deflate { window_bits: self.window_bits(), keeps_context: !self.no_context_takeover }
    }

    fn stricter(self, other: Self) -> Self {
        Self {
            no_context_takeover: self.no_context_takeover || other.no_context_takeover,
            max_window_bits: self.max_window_bits.into_iter().chain(other.max_window_bits).min(),
        }
    }
}

/// An offer, an answer, or what the two have settled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::websocket) struct Parameters {
    pub(in crate::websocket) server: Limits,
    pub(in crate::websocket) client: Limits,
    /// Whether `client_max_window_bits` is named. In an offer it may have no value, and then only
    /// lets the server choose one.
    names_client_window: bool,
}

impl Parameters {
    /// What a client offers.
    pub(in crate::websocket) fn offer(options: DeflateOptions) -> Self {
        Self { names_client_window: true, ..options.0 }
    }

    /// A server's answer to the first valid offer in `request`, if there is one.
    pub(in crate::websocket) fn answer(
        request: &HeaderMap,
        options: DeflateOptions,
    ) -> Option<Self> {
        let offer = elements(request, SEC_WEBSOCKET_EXTENSIONS).find_map(Self::parse)?;
        let server = offer.server.stricter(options.0.server);
        let mut client = offer.client.stricter(options.0.client);
        client.max_window_bits.take_if(|_| !offer.names_client_window);
        Some(Self { server, client, names_client_window: client.max_window_bits.is_some() })
    }

    /// What `response` settles for a client that has made `offer`, which is nothing if the server
    /// has declined. It fails on any answer for which RFC 7692 has a client fail the connection.
    pub(in crate::websocket) fn settle(
        offer: Option<Self>,
        response: &HeaderMap,
    ) -> Result<Option<Self>, InvalidAnswer> {
        let mut answers = elements(response, SEC_WEBSOCKET_EXTENSIONS);
        let Some(answer) = answers.next() else { return Ok(None) };
        let (offer, answer) = offer.zip(Self::parse(answer)).ok_or(InvalidAnswer)?;
        let lacks_value = answer.names_client_window && answer.client.max_window_bits.is_none();
        let is_wider = answer.server.max_window_bits > Some(offer.server.window_bits());
        if answers.next().is_some() || lacks_value || is_wider {
            return Err(InvalidAnswer);
        }
        Ok(Some(Self { client: answer.client.stricter(offer.client), ..answer }))
    }

    /// `None` for another extension, or if a parameter is unknown, repeated or out of range.
    fn parse(element: &[u8]) -> Option<Self> {
        let element = str::from_utf8(element).ok()?.to_ascii_lowercase();
        let mut parts = element.split(';').map(str::trim_ascii);
        parts.next().filter(|&name| name == NAME)?;
        let mut parsed = Self::default();
        for part in parts {
            let (name, bits) = match part.split_once('=') {
                Some((name, value)) => (name.trim_ascii(), Some(parse_bits(value.trim_ascii())?)),
                None => (part, None),
            };
            let Self { server, client, names_client_window } = &mut parsed;
            let set = |flag: &mut bool| std::mem::replace(flag, true);
            let is_repeated = match (name, bits) {
                ("server_no_context_takeover", None) => set(&mut server.no_context_takeover),
                ("client_no_context_takeover", None) => set(&mut client.no_context_takeover),
                ("server_max_window_bits", Some(bits)) => {
                    server.max_window_bits.replace(bits).is_some()
                }
                ("client_max_window_bits", _) => {
                    client.max_window_bits = bits;
                    set(names_client_window)
                }
                _ => return None,
            };
            if is_repeated {
                return None;
            }
        }
        Some(parsed)
    }

    pub(in crate::websocket) fn to_header(self) -> Option<HeaderValue> {
        let mut header = NAME.to_owned();
        for (end, limits) in [("server", self.server), ("client", self.client)] {
            if limits.no_context_takeover {
                header += &format!("; {end}_no_context_takeover");
            }
            if let Some(bits) = limits.max_window_bits {
                header += &format!("; {end}_max_window_bits={bits}");
            }
        }
        if self.names_client_window && self.client.max_window_bits.is_none() {
            header += "; client_max_window_bits";
        }
        header.try_into().ok()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(in crate::websocket) struct InvalidAnswer;

/// A number with no sign or leading zero, which may be quoted (RFC 6455, section 9.1).
fn parse_bits(value: &str) -> Option<u8> {
    let quoted = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let value = quoted.map_or_else(|| value.to_owned(), |quoted| quoted.replace('\\', ""));
    WINDOW_BITS.into_iter().find(|bits| bits.to_string() == value)
}
