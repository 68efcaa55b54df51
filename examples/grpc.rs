//! Echoes messages through a gRPC server on loopback, with tonic's own codings and with ours.
//!
//! ```text
//! cargo run --release --features grpc --example grpc [FILE]
//! ```
//!
//! FILE holds lines, records behind 4-byte little-endian lengths, or what a `RecordLayer` saved.

#[path = "grpc/raw.rs"]
pub(crate) mod raw;
#[path = "grpc/records.rs"]
mod records;

use std::{
    convert::Infallible,
    env, fs,
    process::ExitCode,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Instant,
};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http_body_util::BodyExt;
use tightwire::{
    Algorithm, Config, Model,
    grpc::{ClientLayer, ServerLayer},
};
use tonic::{
    Request, Response,
    body::Body,
    codec::CompressionEncoding,
    transport::{Endpoint, Server, server::TcpIncoming},
};
use tower::{BoxError, ServiceBuilder, service_fn, util::option_layer};

use self::raw::Raw;

const CALLS_IN_FLIGHT: usize = 32;

/// The bytes of messages, with gRPC's prefix, that have crossed the connection in either direction.
static CARRIED: AtomicUsize = AtomicUsize::new(0);

#[tokio::main]
async fn main() -> ExitCode {
    run().await.map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("grpc: {error}");
        ExitCode::FAILURE
    })
}

async fn run() -> Result<(), BoxError> {
    let records = match env::args_os().nth(1) {
        Some(path) => {
            let read = || Ok::<_, BoxError>(records::split(fs::read(&path)?.into())?);
            read().map_err(|error| format!("{}: {error}", path.display()))?
        }
        None => {
            println!("No FILE given, so these are generated spans.");
            records::generated()
        }
    };
    let (samples, messages) = records.split_at(records.len() / 2);
    let model = Model::train(samples)?;
    let ours = |algorithm| Config::new(algorithm).model(model.clone());
    let (trained, sent) = (samples.len(), messages.len());
    println!("Trained on {trained} messages. Each of the other {sent} is echoed and verified.\n");

    println!(
        "{:<20}{:>14}{:>13}{:>16}",
        "coding", "message bytes", "per message", "calls a second"
    );
    let row = async |name, tonics, ours| {
        let Trip { bytes, calls_a_second } = echo_all(tonics, ours, messages).await?;
        let each = bytes as f64 / (2 * sent) as f64;
        println!("{name:<20}{bytes:>14}{each:>13.1}{calls_a_second:>16.0}");
        Ok::<_, BoxError>(bytes)
    };
    row("none", None, None).await?;
    let gzip = row("tonic's gzip", Some(CompressionEncoding::Gzip), None).await?;
    let zstd = row("tonic's zstd", Some(CompressionEncoding::Zstd), None).await?;
    row("tightwire quick", None, Some(ours(Algorithm::Quick)?)).await?;
    let predict = row("tightwire predict", None, Some(ours(Algorithm::Predict)?)).await?;

    let [of_gzip, of_zstd] = [gzip, zstd].map(|theirs| predict as f64 / theirs as f64);
    println!(
        "\ntightwire: {predict} bytes, {of_gzip:.2} of tonic's gzip ({gzip}) and {of_zstd:.2} of \
         tonic's zstd ({zstd})"
    );
    Ok(())
}

pub(crate) struct Trip {
    pub(crate) bytes: usize,
    pub(crate) calls_a_second: f64,
}

/// Starts a server, and makes a call for each message.
pub(crate) async fn echo_all(
    tonics: Option<CompressionEncoding>,
    ours: Option<Config>,
    messages: &[Bytes],
) -> Result<Trip, BoxError> {
    let listener = TcpIncoming::bind("127.0.0.1:0".parse()?)?.with_nodelay(Some(true));
    let endpoint = Endpoint::try_from(format!("http://{}", listener.local_addr()?))?;
    // Left to itself, the layer reads every codec in the build.
    let reading = ours.as_ref().map(|config| config.clone().accept_only([config.algorithm()]));
    let server = Server::builder().layer(option_layer(reading.map(ServerLayer::new)));
    let server = tokio::spawn(
        server.serve_with_incoming(service_fn(move |request| echo(request, tonics)), listener),
    );

    let channel = ServiceBuilder::new()
        .option_layer(ours.map(ClientLayer::new))
        .map_request(|request: http::Request<Body>| request.map(counted))
        .map_response(|response: http::Response<Body>| response.map(counted))
        .service(endpoint.connect().await?);
    let mut client = tonic::client::Grpc::new(channel).max_decoding_message_size(usize::MAX);
    if let Some(coding) = tonics {
        client = client.send_compressed(coding).accept_compressed(coding);
    }

    let call = async |message: &Bytes| -> Result<(), BoxError> {
        let (mut client, method) = (client.clone(), "/example.Echo/Echo".parse()?);
        client.ready().await?;
        let echoed = client.unary(Request::new(message.clone()), method, Raw).await?.into_inner();
        if echoed == message { Ok(()) } else { Err("a message came back changed".into()) }
    };
    // The first call tells the client what the server reads, and sets up the model's tables.
    call(&Bytes::from_static(b"warming up")).await?;
    CARRIED.store(0, Relaxed);

    let started = Instant::now();
    stream::iter(messages).map(Ok).try_for_each_concurrent(CALLS_IN_FLIGHT, &call).await?;
    let calls_a_second = messages.len() as f64 / started.elapsed().as_secs_f64();
    server.abort();
    Ok(Trip { bytes: CARRIED.load(Relaxed), calls_a_second })
}

/// What tonic would generate for a service of one method.
async fn echo(
    request: http::Request<Body>,
    coding: Option<CompressionEncoding>,
) -> Result<http::Response<Body>, Infallible> {
    let mut server = tonic::server::Grpc::new(Raw).max_decoding_message_size(usize::MAX);
    if let Some(coding) = coding {
        server = server.send_compressed(coding).accept_compressed(coding);
    }
    let method = service_fn(async |call: Request<Bytes>| Ok(Response::new(call.into_inner())));
    Ok(server.unary(method, request).await)
}

fn counted(body: Body) -> Body {
    Body::new(body.inspect_frame(|frame| {
        CARRIED.fetch_add(frame.data_ref().map_or(0, Bytes::len), Relaxed);
    }))
}
