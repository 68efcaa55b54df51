//! Sends messages across a real TCP connection with each codec, and says what that cost.
//!
//! ```text
//! cargo run --release --example quickstart [FILE]
//! ```

use std::{env, fs, io, process::ExitCode, time::Instant};

use bytes::Bytes;
use futures_util::{SinkExt, TryStreamExt};
use tightwire::{
    Algorithm, Config,
    codec::{Codec, FramedExt},
    wire::Stats,
};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::codec::Framed;

#[tokio::main]
async fn main() -> ExitCode {
    run().await.map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("quickstart: {error}");
        ExitCode::FAILURE
    })
}

async fn run() -> io::Result<()> {
    let messages = match env::args_os().nth(1) {
        Some(path) => lines(
            fs::read(&path)
                .map_err(|error| io::Error::other(format!("{}: {error}", path.display())))?,
        ),
        None => {
            println!("No FILE given, so these are generated events.");
            generated_events()
        }
    };
    let plain_bytes: usize = messages.iter().map(Bytes::len).sum();
    println!(
        "{} messages, {plain_bytes} bytes, each flushed by itself and verified.\n",
        messages.len()
    );

    println!(
        "{:<12}{:>14}{:>13}{:>9}{:>11}",
        "codec", "on the wire", "per message", "of raw", "time"
    );
    for &algorithm in Algorithm::ALL {
        let started = Instant::now();
        let sent = transfer(algorithm, &messages).await?;
        let (each, time) =
            (sent.wire_bytes as f64 / sent.messages.max(1) as f64, started.elapsed().as_millis());
        println!(
            "{algorithm:<12}{:>14}{each:>13.1}{:>8.0}%{time:>8} ms",
            sent.wire_bytes,
            100.0 * sent.ratio()
        );
    }
    Ok(())
}

async fn transfer(algorithm: Algorithm, messages: &[Bytes]) -> io::Result<Stats> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let socket = TcpStream::connect(listener.local_addr()?).await?;

    // A stream names its codec, so a reader needs none set. This one refuses any other.
    let reading = Config::default().accept_only([algorithm]);
    let server = tokio::spawn(async move {
        let (socket, _) = listener.accept().await?;
        Framed::new(socket, Codec::new(reading)).try_collect::<Vec<Bytes>>().await
    });

    let mut client = Framed::new(socket, Codec::new(algorithm));
    for message in messages {
        client.send(message.clone()).await?;
    }
    client.finish().await?;
    client.close().await?;

    if server.await?? != messages {
        return Err(io::Error::other(format!("{algorithm} changed the messages")));
    }
    Ok(client.codec().sent())
}

fn lines(file: Vec<u8>) -> Vec<Bytes> {
    let file = Bytes::from(file);
    let lines = file.split_inclusive(|&byte| byte == b'\n');
    lines.map(|line| file.slice_ref(line.strip_suffix(b"\n").unwrap_or(line))).collect()
}

fn generated_events() -> Vec<Bytes> {
    let (mut seed, mut time) = (1u64, 1_700_000_000_000u64);
    let mut random = move |below: u64| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) % below
    };
    let event = |id| {
        time += random(900);
        let (action, user) = (
            ["view", "view", "search", "add_to_cart", "checkout"][random(5) as usize],
            random(500),
        );
        let (item, latency) = (random(10_000), random(250));
        format!(
            r#"{{"id":{id},"time":{time},"user":"u{user}","action":"{action}","item":"sku-{item:04}","latency_ms":{latency}}}"#
        )
    };
    (0..10_000).map(event).map(Bytes::from).collect()
}
