//! Tower layers for tonic, which compress each gRPC message.
//!
//! | You have | Use |
//! | --- | --- |
//! | a server | [`server`] and [`ServerLayer`] |
//! | a client | [`endpoint`] and [`ClientLayer`] |
//! | streaming calls | `stateful_streams` on both layers, so that each message learns from earlier ones |
//! | unary calls, whose short messages need a [`Model`](crate::Model) | `shared_models` on both layers, or [`RecordLayer`] to train one by hand |
//!
//! A layer uses only a codec and a model that its peer has said that it reads, so the layers can be
//! rolled out, and back, in any order. `docs/grpc.md` is the guide.
//!
//! ```
//! use tightwire::{Algorithm, grpc::{self, ClientLayer, ServerLayer}};
//! use tower::Layer;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), tower::BoxError> {
//! // Add your services to this, as to any tonic server.
//! let server = grpc::server().layer(ServerLayer::new(Algorithm::Shape).stateful_streams());
//!
//! // Give this to your generated client's `new`.
//! let channel = grpc::endpoint("http://127.0.0.1:50051")?.connect_lazy();
//! let channel = ClientLayer::new(Algorithm::Shape).stateful_streams().layer(channel);
//! # Ok(()) }
//! ```
//!
//! [`server`] and [`endpoint`] are tonic's own builders with other HTTP/2 windows. With tonic's
//! defaults, a connection is closed when a reader falls a few thousand short messages behind.
//!
//! A message that decodes to more than [`Config::max_message`](crate::Config::max_message) fails
//! its call with `RESOURCE_EXHAUSTED`, and a damaged message fails it with `INTERNAL`.

mod body;
mod call;
mod client;
mod coding;
mod codings;
mod frames;
mod headers;
mod holding;
mod offer;
mod pack;
mod record;
mod secrets;
mod server;
mod side;
mod source;
mod unpack;
mod windows;

pub use self::{
    client::{ClientLayer, ClientService},
    record::{RecordLayer, RecordService},
    server::{ServerLayer, ServerService},
    windows::{endpoint, server},
};
pub use crate::secret::NoCompression;

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
type Polled = std::task::Poll<Option<Result<http_body::Frame<bytes::Bytes>, tonic::Status>>>;
