//! Telling from a response's headers whether its server could not read the request's coding.

use http::{HeaderMap, HeaderName, response::Parts};
use tonic::Code;

use crate::{fields::is_from_outer_layer, grpc::headers};

/// Which of a request's messages have gone with the compressed flag.
///
/// Most servers refuse a coding when they see its name. grpc-js and grpc-dotnet do so only at the
/// first flagged message, and hand the plain ones before it to the handler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flagged {
    /// No plain message has gone before the first flagged one, so no server that lacks the coding
    /// has handled any.
    FromTheStart,
    /// Only plain messages have gone. A server that waits for a flag has nothing to refuse, so its
    /// handler may be the one that complains.
    Never,
    /// A plain message has gone before a flagged one, and a handler may have had it.
    AfterPlain,
}

/// Whether a response that does not list the request's coding says, beyond doubt, that no handler has
/// seen a message.
pub(super) fn is_certain_refusal(response: &HeaderMap, token: &str, flagged: Flagged) -> bool {
    let says = |word| field(response, headers::MESSAGE).is_some_and(|text| text.contains(word));
    let (has_list, is_about_coding) =
        (response.contains_key(headers::ACCEPT_ENCODING), says("encoding") || says("ompress"));
    match (code(response), flagged) {
        // A server with our layer refuses at the name.
        (Some(Code::Unimplemented), _) if headers::offers(response).any(headers::is_ours) => true,
        // This is what the protocol says. Not every library sends its list with it.
        (Some(Code::Unimplemented), Flagged::FromTheStart) => {
            has_list || is_about_coding || says(token)
        }
        (Some(Code::Unimplemented), Flagged::Never) => has_list && is_about_coding || says(token),
        // gRPC's C core, under Python, Ruby and C++, also refuses at the name.
        (Some(Code::Internal), _) => says("grpc-encoding"),
        _ => false,
    }
}

/// Whether an error that lists none of our codings may be a refusal off the specification, as
/// grpclib's `UNKNOWN` is. Those that proxies and outer layers give for other reasons are not.
pub(super) fn may_be_refusal(response: &Parts) -> bool {
    use Code::*;
    match code(&response.headers) {
        Some(code) => !matches!(
            code,
            Cancelled
                | DeadlineExceeded
                | PermissionDenied
                | ResourceExhausted
                | Unavailable
                | Unauthenticated
        ),
        None => !is_from_outer_layer(response.status),
    }
}

fn code(response: &HeaderMap) -> Option<Code> {
    response.get(headers::STATUS).map(|status| Code::from_bytes(status.as_bytes()))
}

fn field(response: &HeaderMap, name: HeaderName) -> Option<&str> {
    response.get(name)?.to_str().ok()
}
