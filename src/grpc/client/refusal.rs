//! Telling from a response's headers whether its server could not read the request's coding.

use http::{HeaderMap, HeaderName, StatusCode, response::Parts};
use tonic::Code;

use crate::grpc::headers;

/// Which of a request's messages have gone with the compressed flag.
///
/// Most servers refuse a coding when they see its name. grpc-js and grpc-dotnet do so only at the
/// first flagged message, and hand the plain ones before it to the handler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flagged {
    /// The first, or none has been sent. No server that lacks the coding has handled a message.
    First,
    /// None. A server that waits for a flag has nothing to refuse, so its handler may be the one
    /// that complains.
    NoMessage,
    /// A later one only. A handler may have had the first.
    Later,
}

/// Whether a response that does not list the request's coding says, beyond doubt, that no handler has
/// seen a message.
pub(super) fn is_certain(response: &HeaderMap, token: &str, flagged: Flagged) -> bool {
    let says = |word| field(response, headers::MESSAGE).is_some_and(|text| text.contains(word));
    let (has_list, is_about_coding) =
        (response.contains_key(headers::ACCEPT_ENCODING), says("encoding") || says("ompress"));
    match (code(response), flagged) {
        (_, Flagged::Later) => false,
        // This is what the protocol says. Not every library sends its list with it.
        (Some(Code::Unimplemented), Flagged::First) => has_list || is_about_coding || says(token),
        (Some(Code::Unimplemented), Flagged::NoMessage) => {
            has_list && is_about_coding || says(token)
        }
        // gRPC's C core, under Python, Ruby and C++.
        (Some(Code::Internal), _) => says("grpc-encoding"),
        _ => false,
    }
}

/// Whether an error that lists none of our codings may be a refusal off the specification, as
/// grpclib's `UNKNOWN` is. Those that proxies and outer layers give for other reasons are not.
pub(super) fn is_possible(response: &Parts) -> bool {
    use {Code::*, StatusCode as Http};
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
        None => !matches!(
            response.status,
            Http::UNAUTHORIZED
                | Http::FORBIDDEN
                | Http::TOO_MANY_REQUESTS
                | Http::BAD_GATEWAY
                | Http::SERVICE_UNAVAILABLE
                | Http::GATEWAY_TIMEOUT
        ),
    }
}

fn code(response: &HeaderMap) -> Option<Code> {
    response.get(headers::STATUS).map(|status| Code::from_bytes(status.as_bytes()))
}

fn field(response: &HeaderMap, name: HeaderName) -> Option<&str> {
    response.get(name)?.to_str().ok()
}
