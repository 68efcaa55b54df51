//! A short call, while hostile connections keep many calls in flight.

use std::{convert::Infallible, path::Path};

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tightwire::{
    Algorithm, Config,
    grpc::{ClientLayer, ServerLayer},
    wire::Packer,
};
use tokio::{net::TcpListener, task::JoinSet};
use tonic::{
    Request, Response,
    body::Body,
    transport::{Channel, Endpoint, Server, server::TcpIncoming},
};
use tower::{Layer, ServiceExt, service_fn};

use super::{CONNECTIONS, MAX_MEDIAN_MILLIS, Siege, during_attacks};
use crate::grpc::Raw;

/// The calls in flight, over all hostile connections.
const CALLS: usize = 2000;
/// Just under tonic's own limit.
const LONG_LEN: usize = 4_000_000;
const METHOD: &str = "/siege.Echo/Start";

/// Answers each call with the start of its message.
pub async fn serve(listener: TcpListener) -> Result<()> {
    let service = service_fn(async |request: http::Request<Body>| {
        let start = service_fn(async |call: Request<Bytes>| {
            let message = call.into_inner();
            Ok(Response::new(Bytes::copy_from_slice(&message[..message.len().min(200)])))
        });
        Ok::<_, Infallible>(tonic::server::Grpc::new(Raw).unary(start, request).await)
    });
    let server = Server::builder().layer(ServerLayer::new(Config::default()));
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    Ok(server.serve_with_incoming(service, incoming).await?)
}

/// Makes one call after another. If it never `ends` its request, the first stays open.
async fn attack(channel: Channel, algorithm: Algorithm, framed: Bytes, ends: bool) -> Result<()> {
    loop {
        let frames = stream::iter([Ok::<_, Infallible>(Frame::data(framed.clone()))]);
        let frames = frames.chain(stream::pending().take(usize::from(!ends)));
        let request = http::Request::post(METHOD)
            .header("content-type", "application/grpc")
            .header("grpc-encoding", format!("tw-{algorithm}"))
            .body(Body::new(StreamBody::new(frames)))?;
        let (head, body) = channel.clone().oneshot(request).await?.into_parts();
        ensure!(!head.headers.contains_key("grpc-status"), "refused: {:?}", head.headers);
        body.collect().await?;
    }
}

#[tokio::main(flavor = "current_thread")]
pub async fn run(_: &Path) -> Result<()> {
    use Algorithm::{Predict, Quick};
    let cases = [
        (Predict, LONG_LEN, true),
        (Quick, LONG_LEN, true),
        (Quick, LONG_LEN, false),
        (Predict, 60_000, true),
        (Predict, 8000, true),
    ];
    for (algorithm, len, ends) in cases {
        let mut envelope = Vec::new();
        Packer::new(algorithm).pack(&vec![b'a'; len], &mut envelope)?;
        let prefix = [&[1][..], &u32::try_from(envelope.len())?.to_be_bytes()].concat();
        let framed = Bytes::from([prefix, envelope].concat());
        for count in CONNECTIONS {
            let siege = Siege::start("grpc")?;
            let (address, framed) = (siege.address.clone(), framed.clone());
            let name = format!(
                "{algorithm}: {len} bytes in {}{}, from {count}",
                framed.len(),
                if ends { "" } else { ", left open" }
            );
            let endpoint = Endpoint::try_from(format!("http://{address}"))?;
            let channel = ClientLayer::new(Config::default()).layer(endpoint.connect().await?);
            let mut bystander = tonic::client::Grpc::new(channel);

            let attacks = async move || {
                let mut attacks = JoinSet::new();
                for _ in 0..count {
                    let channel = endpoint.connect().await?;
                    for _ in 0..CALLS / count {
                        attacks.spawn(attack(channel.clone(), algorithm, framed.clone(), ends));
                    }
                }
                Ok(attacks)
            };
            let call = async || {
                let message = Bytes::from(r#"{"type":"ping","from":"a bystander"}"#.repeat(4));
                bystander.ready().await.map_err(|error| anyhow::anyhow!("{error:?}"))?;
                let request = Request::new(message.clone());
                let reply = bystander.unary(request, METHOD.parse()?, Raw).await?;
                ensure!(reply.into_inner() == message, "the echo differs");
                Ok(())
            };
            during_attacks(attacks, siege.watch(&name, Some(MAX_MEDIAN_MILLIS), call)).await?;
        }
    }
    Ok(())
}
