//! A server that echoes, and a client that sends it messages and counts the bytes.

use std::{
    convert::Infallible,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Instant,
};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http_body_util::BodyExt;
use tightwire::{
    Config,
    grpc::{self, ClientLayer, ServerLayer},
};
use tonic::{
    Request, Response, Streaming, body::Body, codec::CompressionEncoding,
    transport::server::TcpIncoming,
};
use tower::{BoxError, ServiceBuilder, service_fn, util::option_layer};

use super::Raw;

const CALLS_IN_FLIGHT: usize = 32;
const UNARY: &str = "/example.Echo/Echo";
const STREAMING: &str = "/example.Echo/Chat";
const CHANGED: &str = "a message came back changed";

/// The bytes of messages, with gRPC's prefix, that have crossed the connection in either direction.
static CARRIED: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Calls {
    /// One for each message.
    Unary,
    OneStream,
}

pub struct Trip {
    pub bytes: usize,
    pub echoes_a_second: f64,
}

/// Starts a server, and has it echo each message.
pub async fn echo_all(
    calls: Calls,
    tonics: Option<CompressionEncoding>,
    ours: Option<Config>,
    messages: &[Bytes],
) -> Result<Trip, BoxError> {
    let listener = TcpIncoming::bind("127.0.0.1:0".parse()?)?.with_nodelay(Some(true));
    let endpoint = grpc::endpoint(format!("http://{}", listener.local_addr()?))?;
    let layer = ours.as_ref().map(|config| ServerLayer::new(config).stateful_streams());
    let server = grpc::server().layer(option_layer(layer));
    let server = tokio::spawn(
        server.serve_with_incoming(service_fn(move |request| echo(request, tonics)), listener),
    );

    let channel = ServiceBuilder::new()
        .option_layer(ours.map(|config| ClientLayer::new(config).stateful_streams()))
        .map_request(|request: http::Request<Body>| request.map(counted))
        .map_response(|response: http::Response<Body>| response.map(counted))
        .service(endpoint.connect().await?);
    let mut client = tonic::client::Grpc::new(channel).max_decoding_message_size(usize::MAX);
    if let Some(coding) = tonics {
        client = client.send_compressed(coding).accept_compressed(coding);
    }

    let call = async |message: &Bytes| -> Result<(), BoxError> {
        let (mut client, request) = (client.clone(), Request::new(message.clone()));
        client.ready().await?;
        let echoed = client.unary(request, UNARY.parse()?, Raw).await?.into_inner();
        if echoed == message { Ok(()) } else { Err(CHANGED.into()) }
    };
    let stream = async || -> Result<(), BoxError> {
        let (mut client, request) = (client.clone(), Request::new(stream::iter(messages.to_vec())));
        client.ready().await?;
        let echoed = client.streaming(request, STREAMING.parse()?, Raw).await?.into_inner();
        if echoed.try_collect::<Vec<_>>().await? == messages { Ok(()) } else { Err(CHANGED.into()) }
    };
    if calls == Calls::Unary {
        // The first call tells the client what the server reads, and sets up the model's tables.
        call(&Bytes::from_static(b"warming up")).await?;
    }
    CARRIED.store(0, Relaxed);

    let started = Instant::now();
    match calls {
        Calls::Unary => {
            stream::iter(messages).map(Ok).try_for_each_concurrent(CALLS_IN_FLIGHT, &call).await?
        }
        Calls::OneStream => stream().await?,
    }
    let echoes_a_second = messages.len() as f64 / started.elapsed().as_secs_f64();
    server.abort();
    Ok(Trip { bytes: CARRIED.load(Relaxed), echoes_a_second })
}

/// What tonic would generate for a service of two methods.
async fn echo(
    request: http::Request<Body>,
    coding: Option<CompressionEncoding>,
) -> Result<http::Response<Body>, Infallible> {
    let mut server = tonic::server::Grpc::new(Raw).max_decoding_message_size(usize::MAX);
    if let Some(coding) = coding {
        server = server.send_compressed(coding).accept_compressed(coding);
    }
    let unary = async |call: Request<Bytes>| Ok(Response::new(call.into_inner()));
    let streaming = async |call: Request<Streaming<Bytes>>| Ok(Response::new(call.into_inner()));
    Ok(match request.uri().path() {
        UNARY => server.unary(service_fn(unary), request).await,
        STREAMING => server.streaming(service_fn(streaming), request).await,
        _ => tonic::Status::unimplemented("").into_http(),
    })
}

fn counted(body: Body) -> Body {
    Body::new(body.inspect_frame(|frame| {
        CARRIED.fetch_add(frame.data_ref().map_or(0, Bytes::len), Relaxed);
    }))
}
