//! The bytes that subscribers are sent, counted without sockets so that whole sets go through.

use anyhow::{Context, Result, ensure};
use futures_util::{FutureExt, StreamExt};
use tightwire::{
    Config,
    broadcast::{Broadcast, Peer, Subscriber},
    wire::websocket::{Compressor, Decompressor, Kind},
};

use super::{SUBSCRIBERS, VERIFIED_SHARE};
use crate::{
    coders::{Coder, Run, Setting},
    corpus::MessageSet,
    timing::{at_most, geometric_means},
};

const MESSAGES_PER_SECOND: usize = 1000;
/// Subscribers replaced in each second. The targets are for the second of these.
const CHURNS: [usize; 4] = [1, 10, 50, 100];

pub fn run(sets: &[MessageSet]) -> Result<()> {
    println!(
        "| Set | deflate-6 | private | {CHURNS:?} replaced a second |\n| --- | --: | --: | --: |"
    );
    let (mut of_private, mut of_deflate) = (Vec::new(), Vec::new());
    for MessageSet { name, all, .. } in sets {
        let deflate = Run::of(&Coder::Deflate { level: 6 }, Setting::Stream, all)?.wire_bytes;
        let mut compressor = Compressor::new(Config::default());
        for message in all {
            compressor.compress(Kind::Binary, message, &mut Vec::new())?;
        }
        let [deflate, private] = [deflate as u64, compressor.stats().wire_bytes]
            .map(|bytes| bytes as f64 / all.len() as f64);
        let mut shared = [0.0; CHURNS.len()];
        for (bytes, churn) in shared.iter_mut().zip(CHURNS) {
            *bytes = mean_payload(all, churn)?;
        }
        println!("| {name} | {deflate:.1} | {private:.1} | {shared:.1?} |");
        of_private.push(shared.map(|bytes| bytes / private));
        of_deflate.push(shared.map(|bytes| bytes / deflate));
    }
    let (of_private, of_deflate) = (geometric_means(&of_private), geometric_means(&of_deflate));
    println!("\n- bytes / a private stream's: {of_private:.3?}, {}", at_most(of_private[1], 1.3));
    println!("- bytes / deflate's: {of_deflate:.3?}, {}", at_most(of_deflate[1], 0.7));
    Ok(())
}

fn mean_payload(messages: &[Vec<u8>], churn: usize) -> Result<f64> {
    let feed = Broadcast::new(Config::default());
    let join = |seat: usize| -> (Subscriber, Peer, Option<Decompressor>) {
        let verifies = seat.is_multiple_of(10 * VERIFIED_SHARE);
        (
            feed.subscribe_websocket(),
            Peer::default(),
            verifies.then(|| Decompressor::new(Config::default())),
        )
    };
    let (mut seats, mut bytes): (Vec<_>, _) = ((0..SUBSCRIBERS).map(join).collect(), 0);
    let interval = MESSAGES_PER_SECOND / churn;
    for (index, message) in messages.iter().enumerate() {
        if index % interval == interval / 2 {
            let seat = index / interval * 7 % SUBSCRIBERS;
            seats[seat] = join(seat);
        }
        feed.send(&message[..])?;
        for (subscriber, peer, decompressor) in &mut seats {
            let shared = subscriber.next().now_or_never().flatten().context("no message")??;
            let payload = peer.payload(&shared).context("no shared code")?;
            bytes += payload.len();
            if let Some(decompressor) = decompressor {
                let mut decoded = Vec::new();
                decompressor.decompress(&payload, &mut decoded)?;
                ensure!(decoded == *message, "a message came back changed");
            }
        }
    }
    Ok(bytes as f64 / (messages.len() * SUBSCRIBERS) as f64)
}
