//! A plain `GET`, while 100 hostile requests are in flight to a server with default settings.
//!
//! The server is this program again, on two threads and under a cap on its address space.

use std::{env, path::Path, process::Command, time::Duration};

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
use tokio::{
    net::TcpListener,
    task::JoinSet,
    time::{Instant, sleep},
};

use crate::{
    hostile::{attacks, largest, member},
    process::{Process, peak_resident_bytes},
    timing::at_most,
};

pub const SERVER_FLAG: &str = "--http-server";

const ADDRESS_SPACE: u64 = 3 << 30;
const IN_FLIGHT: usize = 100;
const MAX_BODY: usize = 16 << 20;
const DURATION: Duration = Duration::from_secs(2);
const PROMPT_SECONDS: f64 = 0.5;

#[tokio::main(worker_threads = 2)]
pub async fn serve() -> Result<()> {
    #[cfg(unix)]
    rlimit::Resource::AS.set(ADDRESS_SPACE, ADDRESS_SPACE)?;
    let discard = async |mut body: Body| while let Some(Ok(_)) = body.frame().await {};
    let app = Router::new()
        .route("/", get("hello").post(discard))
        .layer(RequestDecompressionLayer::new())
        .layer(CompressionLayer::new());
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on {}", listener.local_addr()?);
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
    Ok(cases)
}

#[tokio::main(flavor = "current_thread")]
pub async fn run(_: &Path) -> Result<()> {
    for (name, coding, body) in cases()? {
        let (server, address) =
            Process::listening(Command::new(env::current_exe()?).arg(SERVER_FLAG));
        let (url, body) = (format!("http://{address}/"), Bytes::from(body));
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
        let (started, mut waits) = (Instant::now(), Vec::new());
        while started.elapsed() < DURATION {
            sleep(Duration::from_millis(10)).await;
            let asked = Instant::now();
            let reply = client().get(url.parse()?).await?;
            ensure!(reply.status() == StatusCode::OK, "the plain request failed");
            reply.into_body().collect().await?;
            waits.push(asked.elapsed().as_secs_f64());
        }
        waits.sort_by(f64::total_cmp);
        println!(
            "- {name}, {} bytes: peak {} MiB; a GET takes {:.3} s in the median, at worst {}",
            body.len(),
            peak_resident_bytes(server.0.id()) >> 20,
            waits[waits.len() / 2],
            at_most(waits[waits.len() - 1], PROMPT_SECONDS),
        );
    }
    Ok(())
}
