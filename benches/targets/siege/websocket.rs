//! A short message's echo, while hostile sockets send without pause.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tightwire::{
    Algorithm, Config,
    websocket::tungstenite::{accept, connect},
    wire::websocket::{Compressor, Kind, PROTOCOL},
};
use tokio::{net::TcpListener, task::JoinSet};
use tokio_tungstenite::{
    connect_async,
    tungstenite::{ClientRequestBuilder, Message},
};

use super::{CONNECTIONS, MAX_MEDIAN_MILLIS, Siege, during_attacks};
use crate::hostile::largest;

const MAX_MESSAGE: usize = 16 << 20;
/// How far an attacker sends ahead of its echoes.
const BACKLOG_LEN: usize = 64 << 10;

pub async fn serve(listener: TcpListener) -> Result<()> {
    loop {
        let (connection, _) = listener.accept().await?;
        connection.set_nodelay(true)?;
        tokio::spawn(async {
            let (sink, messages) = accept(connection, Config::default()).await?.split();
            messages.forward(sink).await
        });
    }
}

/// Each case's name and payload. A payload opens a stream, so it can be sent again and again.
fn cases() -> Result<Vec<(String, Bytes)>> {
    use Algorithm::{Brotli, Bwt, Predict, Quick, Splay, Sr, Zstd};
    let most_tables = Config::new(Sr).memory(64 << 20)?;
    let scattered = (0..40_000u32).map(|n| crc32c::crc32c(&n.wrapping_pow(3).to_le_bytes()) as u8);
    let mut cases = vec![
        ("a byte in 64 MiB of tables", most_tables.clone(), vec![0]),
        ("every page of 64 MiB of tables", most_tables, scattered.map(|byte| byte & 63).collect()),
        ("2 KB of zeros", Predict.into(), vec![0; 2000]),
        ("60 KB of zeros", Predict.into(), vec![0; 60_000]),
    ];
    for algorithm in [Predict, Quick, Splay, Sr, Bwt, Brotli, Zstd] {
        cases.push(("16 MiB of zeros", largest(algorithm), vec![0; MAX_MESSAGE]));
    }
    let code = |(name, config, message): (&str, Config, Vec<u8>)| {
        let mut payload = Vec::new();
        Compressor::new(&config).compress(Kind::Binary, &message, &mut payload)?;
        Ok((format!("{}: {name}", config.algorithm()), payload.into()))
    };
    cases.into_iter().map(code).collect()
}

/// Sends `payload` for ever, and reads the echoes without decoding them.
async fn attack(url: String, payload: Bytes) -> Result<()> {
    let request = ClientRequestBuilder::new(url.parse()?).with_sub_protocol(PROTOCOL);
    let (sink, echoes) = connect_async(request).await?.0.split();
    let ahead = (BACKLOG_LEN / payload.len()).clamp(2, 200);
    let turns = stream::repeat(()).take(ahead).chain(echoes.map(drop));
    Ok(turns.map(|()| Ok(Message::Binary(payload.clone()))).forward(sink).await?)
}

#[tokio::main(flavor = "current_thread")]
pub async fn run(_: &Path) -> Result<()> {
    for (name, payload) in cases()? {
        for count in CONNECTIONS {
            let siege = Siege::start("websocket")?;
            let url = format!("ws://{}/", siege.address);
            let (mut bystander, _) = connect(&url, Config::default()).await?;
            let (target, sent) = (url.clone(), payload.clone());
            let attacks = async move || {
                Ok(JoinSet::from_iter((0..count).map(|_| attack(target.clone(), sent.clone()))))
            };
            let echo = async || {
                let message = Message::text(r#"{"type":"ping","from":"a bystander"}"#);
                bystander.send(message.clone()).await?;
                let echo = bystander.recv().await.context("the server has gone")??;
                ensure!(echo == message, "the echo differs");
                Ok(())
            };
            let name = format!("{name}, {} bytes, from {count}", payload.len());
            during_attacks(attacks, siege.watch(&name, Some(MAX_MEDIAN_MILLIS), echo)).await?;
        }
    }
    Ok(())
}
