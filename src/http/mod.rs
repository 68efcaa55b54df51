//! Tower layers for HTTP bodies, for axum, hyper and hyper-util's client.
//!
//! | | responses | requests |
//! | --- | --- | --- |
//! | on a server | [`CompressionLayer`] | [`RequestDecompressionLayer`] |
//! | on a client | [`DecompressionLayer`] | [`RequestCompressionLayer`] |
//!
//! They use `gzip`, `deflate`, `br` and `zstd` with any peer. tightwire's own codecs have the
//! content codings `tw-<name>`, which a server sends only to a client that names them. With the
//! `reqwest` feature, the two client layers are also middleware for reqwest-middleware.
//! `docs/http.md` is the guide.
//!
//! ```
//! use axum::{Router, routing::post};
//! use http::{Request, header::CONTENT_ENCODING};
//! use http_body_util::{BodyExt, Full};
//! use tightwire::{Algorithm, http::*};
//! use tower::{ServiceBuilder, ServiceExt};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), tower::BoxError> {
//! let server = Router::new()
//!     .route("/echo", post(|body: String| async move { body }))
//!     .layer(RequestDecompressionLayer::new())
//!     .layer(CompressionLayer::new());
//!
//! // Here the client calls the server directly. It would wrap hyper-util's `Client` the same way.
//! let client = ServiceBuilder::new()
//!     .layer(DecompressionLayer::new())
//!     .layer(RequestCompressionLayer::new(Algorithm::Predict))
//!     .service(server);
//!
//! let text = "again and ".repeat(50);
//! let response = client.oneshot(Request::post("/echo").body(Full::<bytes::Bytes>::from(text.clone()))?).await?;
//! assert_eq!(response.into_body().collect().await?.to_bytes(), text);
//! # Ok(()) }
//! ```

mod accept;
mod ahead;
mod body;
mod coders;
mod coding;
mod compress_request;
mod compress_response;
#[cfg(feature = "zstd")]
mod dcz;
mod decoders;
mod decompress_request;
mod decompress_response;
mod encoders;
mod event_stream;
mod headers;
mod length;
mod negotiate;
mod policy;
mod refusal;
#[cfg(feature = "reqwest")]
mod reqwest;
mod respond;
mod shared;
mod switches;
mod trial;
mod undecided;
mod validators;

pub use self::{
    body::{Body, CompressionBody, DecompressionBody},
    compress_request::{RequestCompression, RequestCompressionLayer},
    compress_response::{Compression, CompressionFuture, CompressionLayer},
    decompress_request::{
        RequestDecompression, RequestDecompressionFuture, RequestDecompressionLayer,
    },
    decompress_response::{Decompression, DecompressionFuture, DecompressionLayer},
    event_stream::EventStream,
    shared::{SharedRequestCompression, SharedRequestCompressionLayer},
    switches::CompressionLevel,
};
pub use crate::secret::NoCompression;
