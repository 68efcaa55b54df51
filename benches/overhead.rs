//! The time that a short message takes on each transport, with no network in the way.
//!
//! ```text
//! cargo bench --no-default-features --features grpc,http,queue,tungstenite --bench overhead
//! ```
//!
//! Run it again with the feature `metrics` to see what counting costs. The codec is `quick`, where
//! that weighs most. `docs/benchmarks.md` gives the method.

use std::{convert::Infallible, env, hint::black_box, time::Instant};

use bytes::{Bytes, BytesMut};
use futures_util::StreamExt;
use http::Request;
use http_body_util::{BodyExt, Full};
use tightwire::{
    Algorithm, Config, Model,
    broadcast::Broadcast,
    codec::Codec,
    grpc::{ClientLayer, ServerLayer},
    http::CompressionLayer,
    io::Duplex,
    queue::{Consumer, Producer},
    websocket::tungstenite::WebSocket,
    wire::websocket::Agreement,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{Message, protocol::Role},
};
use tokio_util::codec::{Decoder, Encoder};
use tonic::{Status, body::Body};
use tower::{BoxError, Layer, ServiceExt, service_fn};

const MESSAGES: u64 = 2000;
const ROUNDS: usize = 25;

type Result<T = ()> = std::result::Result<T, BoxError>;

fn trade(n: u64) -> Bytes {
    let random = n.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20;
    let (side, price, size) = (["buy", "sell"][random as usize % 2], random % 9973, random % 89);
    let fields = format!(r#""id":{n},"side":"{side}","price":"{price}.50","size":{size}"#);
    format!(r#"{{"type":"trade","market":"ACME-USD",{fields},"venue":"north","settled":false}}"#)
        .into()
}

/// Prints the time for each message in the best round, unless the arguments name other transports.
async fn time(name: &str, mut carry: impl AsyncFnMut(Bytes) -> Result) -> Result {
    let chosen = Vec::from_iter(env::args().skip(1).filter(|word| !word.starts_with("--")));
    if !chosen.is_empty() && !chosen.iter().any(|word| word == name) {
        return Ok(());
    }
    let (mut trades, mut best) = ((0..).map(trade), f64::INFINITY);
    for _ in 0..ROUNDS {
        let messages = Vec::from_iter(trades.by_ref().take(MESSAGES as usize));
        let started = Instant::now();
        for message in messages {
            carry(message).await?;
        }
        best = best.min(started.elapsed().as_secs_f64());
    }
    println!("{name}: {:.0} ns", best * 1e9 / MESSAGES as f64);
    Ok(())
}

async fn streams(config: &Config) -> Result {
    let (mut near, mut far, mut wire) = (Codec::new(config), Codec::new(config), BytesMut::new());
    let framed = async |message| {
        near.encode(message, &mut wire)?;
        Ok(far.decode(&mut wire).map(black_box).map(drop)?)
    };
    time("framed", framed).await?;

    let (near, far) = tokio::io::duplex(4096);
    let (mut near, mut far) = (Duplex::new(near, config), Duplex::new(far, config));
    let io = async |message: Bytes| {
        near.write_all(&message).await?;
        near.flush().await?;
        Ok(far.read_exact(&mut [0; 200][..message.len()]).await.map(drop)?)
    };
    time("io", io).await?;

    let ((near, far), agreement) = (tokio::io::duplex(4096), Agreement::of(Some("tightwire.v1")));
    let near = WebSocketStream::from_raw_socket(near, Role::Server, None).await;
    let far = WebSocketStream::from_raw_socket(far, Role::Client, None).await;
    let [mut near, mut far] = [near, far].map(|socket| WebSocket::new(socket, agreement, config));
    let websocket = async |message| {
        near.send(Message::Binary(message)).await?;
        Ok(far.recv().await.transpose().map(drop)?)
    };
    time("websocket", websocket).await?;

    let feed = Broadcast::new(config);
    let mut subscriber = feed.subscribe_websocket();
    let broadcast = async |message: Bytes| {
        feed.send(message)?;
        Ok(subscriber.next().await.transpose().map(drop)?)
    };
    time("broadcast", broadcast).await
}

async fn messages_alone(config: &Config, model: Model) -> Result {
    let (producer, consumer) = (Producer::new(config), Consumer::new(config));
    let queue = async |message: Bytes| {
        Ok(consumer.unpack(producer.pack("trades", &message)?).await.map(drop)?)
    };
    time("queue", queue).await?;

    let handler = service_fn(async |request: Request<Body>| {
        request.into_body().collect().await?;
        Ok::<_, Status>(Status::ok("").into_http::<Body>())
    });
    let channel = ClientLayer::new(config).layer(ServerLayer::new(config).layer(handler));
    let grpc = async |message: Bytes| {
        let framed = [&[0][..], &u32::try_from(message.len())?.to_be_bytes(), &message].concat();
        let request = Request::post("/market.Trades/Put")
            .header("content-type", "application/grpc")
            .body(Body::new(Full::new(Bytes::from(framed))))?;
        channel.clone().oneshot(request).await.map(drop).map_err(BoxError::from)
    };
    time("grpc", grpc).await?;

    let handler = service_fn(async |request: Request<Bytes>| {
        Ok::<_, Infallible>(http::Response::new(Full::new(request.into_body())))
    });
    let server = CompressionLayer::new().codings([config]).model(model).min_size(0).layer(handler);
    let http = async |message| {
        let request = Request::get("/").header("accept-encoding", "tw-quick").body(message)?;
        server.clone().oneshot(request).await?.into_body().collect().await.map(drop)
    };
    time("http", http).await
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result {
    // Both builds get a recorder and a second thread, as a server has, so that only the counting
    // differs: glibc's allocator takes no locks in a process that has only ever had one thread.
    tokio::task::spawn_blocking(|| ()).await?;
    metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder()?;
    let (config, model) = (Config::new(Algorithm::Quick), Model::train((0..500).map(trade))?);
    streams(&config).await?;
    messages_alone(&config.model(model.clone())?, model).await
}
