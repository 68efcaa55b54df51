//! permessage-deflate's bytes and time against zlib's, on sockets that write to nowhere.

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt};
use tightwire::{
    Config,
    broadcast::Broadcast,
    websocket::tungstenite::{Acceptor, Socket},
};
use tokio::io::{Join, Sink, join, sink};
use tokio_tungstenite::tungstenite::{Message, protocol::WebSocketConfig};

use super::SUBSCRIBERS;
use crate::{
    coders::{Coder, Run, Setting},
    corpus::MessageSet,
    timing::{ROUNDS, at_least, at_most, geometric_means, race},
};

const ZLIB: Coder = Coder::Deflate { level: 6 };
/// Ten subscribers are replaced in each second, at each of these rates of messages.
const MESSAGES_PER_SECOND: [usize; 2] = [1000, 100];

type NullSocket = Socket<Join<&'static [u8], Sink>>;

fn socket() -> Result<NullSocket> {
    let request = b"GET / HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
        Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\
        Sec-WebSocket-Extensions: permessage-deflate\r\n\r\n";
    let acceptor = Acceptor::default().settings(WebSocketConfig::default().read_buffer_size(64));
    Ok(finish(acceptor.accept(join(&request[..], sink())))?)
}

/// Nothing here waits, so a future that has yielded is ready to go on.
fn finish<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        if let Some(output) = future.as_mut().now_or_never() {
            return output;
        }
    }
}

pub fn run(sets: &[MessageSet]) -> Result<()> {
    println!(
        "\n| Set | zlib-6 bytes | own stream | its speed | shared, at {MESSAGES_PER_SECOND:?} a second |"
    );
    println!("| --- |{}", " --: |".repeat(4));
    let mut rows = Vec::new();
    for MessageSet { name, all, .. } in sets {
        let zlib_len = Run::of(&ZLIB, Setting::Stream, all)?.wire_bytes as f64;
        let (own_len, speed) = own_stream(all)?;
        let [fast, slow] = MESSAGES_PER_SECOND.map(|rate| shared_stream(all, rate / 10));
        let row @ [own, _, fast, slow] =
            [own_len / zlib_len, speed, fast? / zlib_len, slow? / zlib_len];
        let each = zlib_len / all.len() as f64;
        println!("| {name} | {each:.1} | {own:.3} | {speed:.2} | {fast:.3}, {slow:.3} |");
        rows.push(row);
    }
    let [own, speed, fast, slow] = geometric_means(&rows);
    println!("\n- a socket's own bytes / zlib-6's: {}", at_most(own, 1.12));
    println!("- its speed / zlib-6's: {}", at_least(speed, 2.0));
    println!("- shared bytes / zlib-6's: {}, and {}", at_most(fast, 1.05), at_most(slow, 1.05));
    Ok(())
}

/// Its bytes, and its speed over zlib's. Our time includes the socket's framing, and zlib's none.
fn own_stream(messages: &[Vec<u8>]) -> Result<(f64, f64)> {
    let (messages, mut wire_len) = (Vec::from_iter(messages.iter().cloned().map(Bytes::from)), 0);
    let mut ours = || {
        let mut socket = socket()?;
        for message in &messages {
            finish(socket.feed(Message::Binary(message.clone())))?;
        }
        wire_len = socket.sent().wire_bytes;
        Ok(())
    };
    let mut zlib = || {
        let (mut encoder, mut out) = (ZLIB.encoder(Setting::Stream)?, Vec::with_capacity(1 << 16));
        messages.iter().try_for_each(|message| {
            out.clear();
            encoder.process(message, &mut out)
        })
    };
    let [ours, zlib] = race(ROUNDS, [&mut ours, &mut zlib])?;
    Ok((wire_len as f64, zlib / ours))
}

/// The bytes for a subscriber, when one is replaced after each `interval` of messages.
fn shared_stream(messages: &[Vec<u8>], interval: usize) -> Result<f64> {
    let feed = Broadcast::new(Config::default());
    let join = |_| socket().map(|socket| (socket.subscribe(&feed), socket));
    let (mut subscribers, mut wire_len) =
        ((0..SUBSCRIBERS).map(join).collect::<Result<Vec<_>>>()?, 0);
    for (index, message) in messages.iter().enumerate() {
        if index % interval == interval / 2 {
            let place = index / interval * 7 % SUBSCRIBERS;
            wire_len +=
                std::mem::replace(&mut subscribers[place], join(place)?).1.sent().wire_bytes;
        }
        feed.send(&message[..])?;
        for (subscriber, socket) in &mut subscribers {
            let shared = finish(subscriber.next()).context("no message")??;
            finish(socket.send_shared(&shared))?;
        }
    }
    wire_len += subscribers.iter().map(|(_, socket)| socket.sent().wire_bytes).sum::<u64>();
    Ok(wire_len as f64 / SUBSCRIBERS as f64)
}
