//! The mark of a secret. HTTP and gRPC share it, so that nobody can import the wrong one.

/// Put this in the extensions of a response, or of a client's request, to send it uncompressed.
///
/// Use it on a body that holds both a secret and text that an attacker chooses, such as a page
/// with a session token and a search term. Compressed, its size leaks the secret (BREACH).
///
/// ```
/// # #[cfg(feature = "http")] mod example {
/// use axum::{Extension, response::IntoResponse};
/// use tightwire::http::NoCompression;
///
/// async fn account() -> impl IntoResponse {
///     (Extension(NoCompression), "token=...")
/// }
/// # }
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct NoCompression;
