//! tonic's server and endpoint, with HTTP/2 windows that suit short frames.
//!
//! h2 charges each unread frame what it lacks of 256 bytes, and closes a connection whose charges
//! pass half of its window. Compression makes most frames short. A layer cannot help by reading
//! ahead, since that only lets the sender go on. The cure is for flow control to stop each stream
//! long before its connection's limit.

use tonic::transport::{Endpoint, Server};

/// A full window of the shortest frames, of 8 bytes, is charged under 8 MiB.
const STREAM_WINDOW: u32 = 256 << 10;
/// The most that HTTP/2 allows. Half of it covers 132 such streams.
const CONNECTION_WINDOW: u32 = (1 << 31) - 1;

/// tonic's `Server::builder()`, with HTTP/2 windows under which a slow handler pauses its client
/// instead of losing the connection.
///
/// With tonic's default windows, a connection is closed once about 2,500 short frames are unread.
/// With these windows, at least 130 streams on one connection can stall at once. Each stream may
/// have 256 KiB unread, and a connection may have any number of streams, so on a public port also
/// set `max_concurrent_streams`. Leave `http2_adaptive_window` off, since it replaces the windows.
pub fn server() -> Server {
    Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
}

/// A tonic `Endpoint` with the HTTP/2 windows of [`server`], under which a slow reader of responses
/// pauses its server instead of losing the connection. `destination` is a URL, or an `Endpoint`
/// that you have made.
///
/// # Errors
///
/// If `destination` is not a valid URL.
pub fn endpoint<D: TryInto<Endpoint>>(destination: D) -> Result<Endpoint, D::Error> {
    Ok(destination
        .try_into()?
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW))
}
