//! Typed messages through tokio-serde, to a server that serves clients with and without tightwire.
//!
//! ```text
//! cargo run --example typed
//! ```

use std::{io, net::SocketAddr};

use bytes::{Bytes, BytesMut};
use futures_util::{Sink, SinkExt, Stream, TryStreamExt};
use serde::{Deserialize, Serialize};
use tightwire::codec::{Codec, FramedExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_serde::formats::Json;
use tokio_util::codec::{Framed, LengthDelimitedCodec};

#[derive(Serialize, Deserialize)]
struct Reading {
    sensor: String,
    celsius: f32,
}

#[derive(Serialize, Deserialize)]
struct Receipt {
    readings_so_far: u32,
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let server = async {
        serve(listener.accept().await?.0).await?;
        serve(listener.accept().await?.0).await
    };
    tokio::try_join!(server, old_client_then_new(address)).map(drop)
}

async fn serve(socket: TcpStream) -> io::Result<()> {
    let codec = Codec::predict().or_plain(LengthDelimitedCodec::new()).bytes_mut();
    let mut frames = Framed::new(socket, codec).finish_on_close();
    let mut client = tokio_serde::Framed::new(&mut frames, Json::<Reading, Receipt>::default());
    let mut readings_so_far = 0;
    while let Some(Reading { .. }) = client.try_next().await? {
        readings_so_far += 1;
        client.send(Receipt { readings_so_far }).await?;
    }

    let codec = frames.get_ref().codec().get_ref();
    let kind = if codec.peer_is_plain() { "without" } else { "with" };
    let wire_bytes = codec.received().wire_bytes;
    println!("A client {kind} tightwire sent {readings_so_far} readings in {wire_bytes} bytes.");
    frames.close().await
}

async fn old_client_then_new(address: SocketAddr) -> io::Result<()> {
    let socket = TcpStream::connect(address).await?;
    report(Framed::new(socket, LengthDelimitedCodec::new())).await?;

    let socket = TcpStream::connect(address).await?;
    report(Framed::new(socket, Codec::predict().bytes_mut()).finish_on_close()).await
}

/// The client's own code, which is the same over either codec.
async fn report<F>(frames: F) -> io::Result<()>
where
    F: Stream<Item = io::Result<BytesMut>> + Sink<Bytes, Error = io::Error> + Unpin,
{
    let mut server = tokio_serde::Framed::new(frames, Json::<Receipt, Reading>::default());
    for number in 0..1000u16 {
        let (sensor, celsius) =
            (format!("hall-{}", number % 4), 18.0 + f32::from(number % 9) / 2.0);
        server.send(Reading { sensor, celsius }).await?;
        let receipt: Option<Receipt> = server.try_next().await?;
        receipt.ok_or(io::ErrorKind::UnexpectedEof)?;
    }
    server.close().await?;
    // Reading to the end tells a server that has finished from one that was cut off.
    server.try_next().await.map(drop)
}
