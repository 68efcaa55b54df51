//! The memory of an open event stream in each coding, once it has filled every table and window.
//!
//! The server is this program again, since the libraries' memory shows only in a process's size.

use std::{convert::Infallible, env, path::Path, process::Command, sync::Arc};

use anyhow::{Context, Result, anyhow, ensure};
use axum::{Router, body::Body, routing::get};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{
    Request, Response,
    header::{CONTENT_ENCODING, CONTENT_TYPE},
};
use http_body_util::{BodyExt, Empty};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tightwire::{
    Algorithm, Model,
    http::{CompressionLayer, DecompressionLayer},
};
use tokio::net::TcpListener;
use tower::{ServiceBuilder, ServiceExt};

use crate::{
    corpus::MessageSet,
    process::{Process, resident_bytes},
    timing::at_most,
};

pub const SERVER_FLAG: &str = "--event-server";

const STREAMS: usize = 50;
const STREAM_LEN: usize = 3 << 20;
const MAX_KIB: f64 = 350.0;

/// A model, and events that it was not trained on.
fn traffic(corpus: &Path) -> Result<(Model, Arc<[Bytes]>)> {
    let set = MessageSet::read(&corpus.join("messages/ws_coinbase.jsonl"))?;
    let (training, sent) = set.all.split_at(set.all.len() / 2);
    let events = sent.iter().map(|message| [b"data: ", &message[..], b"\n\n"].concat().into());
    let mut events: Vec<Bytes> = events.collect();
    // One long event touches the buffers that short ones never reach.
    events.push(events[..1000].concat().into());
    Ok((Model::train(training)?, events.into()))
}

#[tokio::main(flavor = "current_thread")]
pub async fn serve(corpus: &Path) -> Result<()> {
    let (model, events) = traffic(corpus)?;
    let feed = async move || {
        let (events, mut sent) = (events.clone(), 0);
        let events = (0..).map(move |index| events[index % events.len()].clone());
        let events = events.take_while(move |event| {
            sent += event.len();
            sent - event.len() < STREAM_LEN
        });
        let one_at_a_time = stream::iter(events).then(async |event| {
            tokio::task::yield_now().await;
            Ok::<_, Infallible>(event)
        });
        (
            [(CONTENT_TYPE, "text/event-stream")],
            Body::from_stream(one_at_a_time.chain(stream::pending())),
        )
    };
    let app =
        Router::new().route("/", get(feed)).layer(CompressionLayer::new().dictionary(model, "/*")?);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}

#[tokio::main(flavor = "current_thread")]
pub async fn run(corpus: &Path) -> Result<()> {
    let only = |algorithm| DecompressionLayer::new().codings([algorithm]);
    for (coding, layer) in [
        ("gzip", only(Algorithm::Gzip)),
        ("deflate", only(Algorithm::Deflate)),
        ("br", only(Algorithm::Brotli)),
        ("zstd", only(Algorithm::Zstd)),
        ("dcz", only(Algorithm::Zstd).accept_model(traffic(corpus)?.0)),
        ("tw-predict", only(Algorithm::Predict)),
    ] {
        let mut command = Command::new(env::current_exe()?);
        let (server, address) = Process::listening(command.arg(SERVER_FLAG).arg(corpus));
        let client = ServiceBuilder::new()
            .layer(layer)
            .map_response(|response: Response<_>| {
                assert_eq!(response.headers()[CONTENT_ENCODING], coding);
                response
            })
            .service(Client::builder(TokioExecutor::new()).build_http::<Empty<Bytes>>());
        let open = async || {
            let request = Request::get(format!("http://{address}/")).body(Empty::new())?;
            let (mut body, mut received) = (client.clone().oneshot(request).await?.into_body(), 0);
            while received < STREAM_LEN {
                let frame = body.frame().await.context("the stream ended")?;
                received += frame.map_err(|error| anyhow!(error))?.data_ref().map_or(0, Bytes::len);
            }
            anyhow::Ok(body)
        };
        // The first streams use up what the server freed after training.
        let (mut streams, mut sizes) = (Vec::new(), Vec::new());
        for _ in 0..2 {
            for _ in 0..STREAMS {
                streams.push(open().await?);
            }
            sizes.push(resident_bytes(server.0.id()));
        }
        ensure!(sizes[1] > sizes[0], "the streams took no memory");
        let kib = (sizes[1] - sizes[0]) as f64 / 1024.0 / STREAMS as f64;
        println!("- {coding}: KiB for each stream {}", at_most(kib, MAX_KIB));
    }
    Ok(())
}
