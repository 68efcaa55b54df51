//! Tower layers for tonic, which send each gRPC message as an envelope.
//!
//! | You have | Use |
//! | --- | --- |
//! | a server | [`ServerLayer`] |
//! | a client | [`ClientLayer`] |
//! | no [`Model`](crate::Model) yet, which short messages need | [`RecordLayer`] |
//!
//! The layers compress only towards a peer that has said that it reads their coding and holds their
//! model, so they can be rolled out, and back, in any order.
//!
//! ```
//! use tightwire::{Config, Model, grpc::{ClientLayer, ServerLayer}};
//! use tonic::transport::{Endpoint, Server};
//! use tower::Layer;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), tower::BoxError> {
//! # let model = Model::train(["a sample"])?;
//! let config = Config::default().model(model)?;
//!
//! // Add your services to this, as ever.
//! let server = Server::builder().layer(ServerLayer::new(&config));
//!
//! // Give this to your generated client's `new`.
//! let channel = Endpoint::from_static("http://127.0.0.1:50051").connect_lazy();
//! let channel = ClientLayer::new(&config).layer(channel);
//! # Ok(()) }
//! ```
//!
//! A message that decodes to more than [`Config::max_message`](crate::Config::max_message) is
//! `RESOURCE_EXHAUSTED`, and a damaged one `INTERNAL`.
//!
//! # Slow readers
//!
//! tonic's HTTP/2 library closes a connection on which a few thousand frames of under 256 bytes lie
//! unread, and these layers make frames small. If a stream's reader can fall that far behind, give
//! its `Server` or `Endpoint` an `initial_stream_window_size` of 256 KiB and an
//! `initial_connection_window_size` of 64 MiB, so that flow control holds the writer back first.

mod body;
mod client;
mod coding;
mod frames;
mod headers;
mod holding;
mod record;
mod secrets;
mod server;
mod side;

pub use self::{
    client::{ClientLayer, ClientService},
    record::{RecordLayer, RecordService},
    server::{ServerLayer, ServerService},
};
pub use crate::secret::NoCompression;

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
type Polled = std::task::Poll<Option<Result<http_body::Frame<bytes::Bytes>, tonic::Status>>>;
