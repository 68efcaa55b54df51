//! A plain `GET`, while 100 hostile requests are in flight to a server with default settings.

use std::path::Path;

use anyhow::{Result, ensure};
use axum::{Router, body::Body, routing::get, serve::ListenerExt};
use bytes::Bytes;
use http::{Request, StatusCode, header::CONTENT_ENCODING};
use http_body_util::{BodyExt, Full};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tightwire::{
    Algorithm, Config,
    http::{CompressionLayer, RequestDecompressionLayer},
    wire::ByteCompressor,
};
use tokio::{net::TcpListener, task::JoinSet};

use super::Siege;
use crate::hostile::{attacks, largest, member};

const IN_FLIGHT: usize = 100;
const MAX_BODY: usize = 16 << 20;

pub async fn serve(listener: TcpListener) -> Result<()> {
    let discard = async |mut body: Body| while let Some(Ok(_)) = body.frame().await {};
    let app = Router::new()
        .route("/", get("hello").post(discard))
        .layer(RequestDecompressionLayer::new())
        .layer(CompressionLayer::new());
    Ok(axum::serve(listener.tap_io(|socket| drop(socket.set_nodelay(true))), app).await?)
}

/// Each case's name, `Content-Encoding` and body.
fn cases() -> Result<Vec<(String, String, Vec<u8>)>> {
    let mut cases = Vec::new();
    for attack in attacks() {
        let body = member(Config::new(Algorithm::Gzip).level(9)?, &attack.body(MAX_BODY - 1000));
        cases.push((attack.name.clone(), format!("{}, gzip", attack.coding()), body));
    }
    let bombs = [Algorithm::Predict, Algorithm::Sr, Algorithm::Bwt].map(|algorithm| {
        (format!("tw-{algorithm}"), Ok(ByteCompressor::new(Config::new(algorithm))))
    });
    let standard = [Algorithm::Brotli, Algorithm::Zstd]
        .map(|algorithm| (algorithm.to_string(), ByteCompressor::raw(largest(algorithm))));
    for (coding, compressor) in bombs.into_iter().chain(standard) {
        let (mut compressor, mut body) = (compressor?, Vec::new());
        compressor.compress(&vec![0; MAX_BODY], &mut body)?;
        compressor.finish(&mut body)?;
        cases.push((format!("{coding}: 16 MiB of zeros"), coding, body));
    }
    // The window is nearly full of zeros when a wrong byte is met, and nothing has been given yet.
    let (mut compressor, mut body) = (ByteCompressor::raw(Algorithm::Brotli)?, Vec::new());
    compressor.compress(&vec![0; 4_000_000], &mut body)?;
    compressor.flush(&mut body)?;
    body.extend([0xff; 8]);
    cases.push(("br: a window of zeros, then damage".into(), "br".into(), body));
    Ok(cases)
}

#[tokio::main(flavor = "current_thread")]
pub async fn run(_: &Path) -> Result<()> {
    for (name, coding, body) in cases()? {
        let siege = Siege::start("http")?;
        let (url, body) = (format!("http://{}/", siege.address), Bytes::from(body));
        let client = || Client::builder(TokioExecutor::new()).build_http::<Full<Bytes>>();
        let (mut attackers, hostile) = (JoinSet::new(), client());
        for _ in 0..IN_FLIGHT {
            let request = Request::post(&url).header(CONTENT_ENCODING, &coding);
            let (request, hostile) = (request.body(Full::new(body.clone()))?, hostile.clone());
            attackers.spawn(async move {
                // A refusal may close the connection before the body is out.
                loop {
                    drop(hostile.request(request.clone()).await);
                }
            });
        }
        let get = async || {
            let reply = client().get(url.parse()?).await?;
            ensure!(reply.status() == StatusCode::OK, "the plain request failed");
            Ok(reply.into_body().collect().await.map(drop)?)
        };
        siege.watch(&format!("{name}, {} bytes", body.len()), None, get).await?;
    }
    Ok(())
}
