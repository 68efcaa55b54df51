//! The gRPC layers, between real tonic clients and servers on loopback.

mod bodies;
mod calls;
mod echo;
mod fleet;
mod nginx;
mod record;
mod refusals;
mod rollout;
mod shape;
mod shared_models;
mod slow_readers;
mod streams;

use std::{
    future::ready,
    io,
    sync::{Arc, Mutex},
};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use http::HeaderMap;
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use tightwire::{
    Algorithm, Config, Model,
    grpc::{self, ClientLayer, NoCompression, ServerLayer},
};
use tokio::{io::DuplexStream, sync::mpsc};
use tokio_util::task::AbortOnDropHandle;
use tonic::{
    Code, Request, Status,
    body::Body,
    transport::{Channel, Endpoint, server::TcpIncoming},
};
use tower::{BoxError, Layer, ServiceExt, service_fn, util::option_layer};

use self::echo::{AnyChannel, Client, Echo, Raw};
#[cfg(feature = "object-store")]
pub use self::shared_models::check_fleet;
use crate::support::*;

fn modelled() -> Config {
    Config::default().model(model()).unwrap()
}

fn token(algorithm: &str, model: &Model) -> String {
    format!("tw-{algorithm}-{}", &model.id().to_string()[..12])
}

/// A server that stops when this is dropped.
struct Replica {
    echo: Echo,
    endpoint: Endpoint,
    _task: AbortOnDropHandle<Result<(), tonic::transport::Error>>,
}

impl Replica {
    fn start(layer: Option<ServerLayer>, echo: Echo) -> Self {
        let listener = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let endpoint =
            grpc::endpoint(format!("http://{}", listener.local_addr().unwrap())).unwrap();
        let server = grpc::server().layer(option_layer(layer)).add_service(echo.clone());
        let task = tokio::spawn(server.serve_with_incoming(listener.with_nodelay(Some(true))));
        Self { echo, endpoint, _task: AbortOnDropHandle::new(task) }
    }

    fn plain() -> Self {
        Self::start(None, Echo::default())
    }

    fn with(config: impl Into<Config>) -> Self {
        Self::start(Some(ServerLayer::new(config)), Echo::default())
    }

    fn messages(&self) -> usize {
        self.echo.log.borrow().messages
    }
}

/// A channel, and what a server must listen on to be at its other end. No byte is ever in the
/// system's hands, so a sleep on a paused clock ends only when neither end can go on.
fn in_memory(endpoint: Endpoint) -> (Channel, impl Stream<Item = io::Result<DuplexStream>>) {
    let (near, far) = tokio::io::duplex(64 << 10);
    let mut near = Some(TokioIo::new(near));
    let connect = service_fn(move |_| ready(near.take().ok_or("the connection was lost")));
    (
        endpoint.connect_with_connector_lazy(connect),
        stream::iter([Ok(far)]).chain(stream::pending()),
    )
}

/// One direction of one call, as it was on the wire.
#[derive(Clone, Default)]
struct Seen {
    headers: HeaderMap,
    data: Vec<u8>,
}

impl Seen {
    fn coding(&self) -> Option<&str> {
        self.headers.get("grpc-encoding").map(|token| token.to_str().unwrap())
    }

    fn shows(&self, message: &[u8]) -> bool {
        memchr::memmem::find(&self.data, message).is_some()
    }
}

/// A channel that can be led to another server, and notes what passes.
#[derive(Clone)]
struct Wire {
    channel: Arc<Mutex<Channel>>,
    /// The request and the response of each call.
    calls: Arc<Mutex<Vec<[Seen; 2]>>>,
}

impl Wire {
    fn to(replica: &Replica) -> Self {
        let channel = Arc::new(Mutex::new(replica.endpoint.connect_lazy()));
        Self { channel, calls: Arc::default() }
    }

    fn lead_to(&self, replica: &Replica) {
        *self.channel.lock().unwrap() = replica.endpoint.connect_lazy();
    }

    fn take_calls(&self) -> Vec<[Seen; 2]> {
        let mut calls = self.calls.lock().unwrap();
        std::mem::take(&mut calls)
    }

    fn last_call(&self) -> [Seen; 2] {
        self.take_calls().pop().unwrap()
    }

    fn watch(&self, call: usize, direction: usize, headers: &HeaderMap, body: Body) -> Body {
        let calls = self.calls.clone();
        calls.lock().unwrap()[call][direction].headers = headers.clone();
        Body::new(body.inspect_frame(move |frame| {
            if let (Some(call), Some(data)) =
                (calls.lock().unwrap().get_mut(call), frame.data_ref())
            {
                call[direction].data.extend(data);
            }
        }))
    }

    async fn carry(self, request: http::Request<Body>) -> Result<http::Response<Body>, BoxError> {
        let call = {
            let mut calls = self.calls.lock().unwrap();
            calls.push(Default::default());
            calls.len() - 1
        };
        let ((head, body), channel) = (request.into_parts(), self.channel.lock().unwrap().clone());
        let body = self.watch(call, 0, &head.headers, body);
        let (head, body) =
            channel.oneshot(http::Request::from_parts(head, body)).await?.into_parts();
        let body = self.watch(call, 1, &head.headers, body);
        Ok(http::Response::from_parts(head, body))
    }

    fn service(&self) -> AnyChannel {
        let wire = self.clone();
        AnyChannel::new(service_fn(move |request| wire.clone().carry(request)))
    }

    fn client(&self, layer: &ClientLayer) -> Client {
        Client::new(layer.layer(self.service()))
    }
}

fn eager(config: impl Into<Config>) -> ClientLayer {
    ClientLayer::new(config).compress_first_call()
}

/// Requests that go only when the test sends them.
fn live_requests() -> (mpsc::UnboundedSender<Bytes>, Request<stream::BoxStream<'static, Bytes>>) {
    let (sender, mut receiver) = mpsc::unbounded_channel();
    (sender, Request::new(stream::poll_fn(move |cx| receiver.poll_recv(cx)).boxed()))
}

fn one_request(message: &[u8]) -> Request<stream::Iter<std::option::IntoIter<Bytes>>> {
    Request::new(stream::iter(Some(Bytes::copy_from_slice(message))))
}

/// `word`, and then what would compress well.
fn asking(word: &str) -> Vec<u8> {
    [word.as_bytes(), b" ", &events(7, 3).concat()].concat()
}
