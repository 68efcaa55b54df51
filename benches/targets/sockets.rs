//! Messages from socket to socket through `Framed`, beside the same in zstd and uncompressed.
//!
//! Sender and receiver share one thread, so a time is the work of both ends.

use std::{io, path::Path};

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures_util::{SinkExt, TryStreamExt};
use tightwire::{Algorithm, codec::Codec};
use tokio::{
    net::{TcpListener, TcpStream},
    runtime::Builder,
};
use tokio_util::codec::{Decoder, Encoder, FramedRead, FramedWrite, LengthDelimitedCodec};

use crate::{
    corpus::MessageSet,
    timing::{ROUNDS, at_most, geometric_means, race},
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    /// One write and one read for each message.
    LockStep,
    /// The sender writes whenever `Framed`'s buffer of 8 KiB is full.
    Batches,
}

/// The most that a codec's time may be of zstd's.
const TARGETS: &[(Algorithm, Pace, f64)] = &[
    (Algorithm::Quick, Pace::LockStep, 1.0),
    (Algorithm::Quick, Pace::Batches, 1.05),
    (Algorithm::Predict, Pace::Batches, 3.0),
    (Algorithm::Splay, Pace::Batches, 4.1),
    (Algorithm::Sr, Pace::Batches, 2.9),
    (Algorithm::Rzip, Pace::Batches, 1.15),
    (Algorithm::Bwt, Pace::Batches, 5.0),
];

pub fn run(corpus: &Path) -> Result<()> {
    let text = MessageSet::read_all(corpus)?.into_iter().filter(|set| set.is_lines);
    let sets: Vec<Vec<_>> =
        text.map(|set| set.all.into_iter().map(Bytes::from).collect()).collect();
    println!("| Codec | lock step, µs | of zstd's | batches, µs | of zstd's |");
    println!("| --- |{}", " --: |".repeat(4));
    print_row(None, &sets, LengthDelimitedCodec::new)?;
    for &algorithm in Algorithm::ALL {
        print_row(Some(algorithm), &sets, || Codec::new(algorithm))?;
    }
    Ok(())
}

fn print_row<C: MessageCodec>(
    algorithm: Option<Algorithm>,
    sets: &[Vec<Bytes>],
    codec: impl Fn() -> C,
) -> Result<()> {
    let runtime = Builder::new_current_thread().enable_io().build()?;
    print!("| {} |", algorithm.map_or("uncompressed", Algorithm::name));
    for pace in [Pace::LockStep, Pace::Batches] {
        let target = TARGETS.iter().find(|target| (Some(target.0), target.1) == (algorithm, pace));
        let measure = |messages: &Vec<Bytes>| {
            let mut ours = || runtime.block_on(carry(&codec, messages, pace));
            let mut zstd = || runtime.block_on(carry(Codec::zstd, messages, pace));
            let rounds = if target.is_some() { 2 * ROUNDS } else { ROUNDS / 2 };
            let [ours, zstd] = race(rounds, [&mut ours, &mut zstd])?;
            Ok([ours * 1e6 / messages.len() as f64, ours / zstd])
        };
        let [time, ratio] = geometric_means(&sets.iter().map(measure).collect::<Result<Vec<_>>>()?);
        let ratio = target.map_or(format!("{ratio:.2}"), |target| at_most(ratio, target.2));
        print!(" {time:.2} | {ratio} |");
    }
    println!();
    Ok(())
}

trait MessageCodec:
    Encoder<Bytes, Error = io::Error> + Decoder<Item: AsRef<[u8]>, Error = io::Error>
{
}

impl<C> MessageCodec for C where
    C: Encoder<Bytes, Error = io::Error> + Decoder<Item: AsRef<[u8]>, Error = io::Error>
{
}

async fn carry<C: MessageCodec>(
    codec: impl Fn() -> C,
    messages: &[Bytes],
    pace: Pace,
) -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let socket = TcpStream::connect(listener.local_addr()?).await?;
    socket.set_nodelay(true)?;
    let mut sender = FramedWrite::new(socket, codec());
    let mut receiver = FramedRead::new(listener.accept().await?.0, codec());
    let in_flight = if pace == Pace::LockStep { 1 } else { messages.len() };
    for messages in messages.chunks(in_flight.max(1)) {
        let send = async {
            for message in messages {
                sender.feed(message.clone()).await?;
            }
            Ok(sender.flush().await?)
        };
        let receive = async {
            for message in messages {
                let received = receiver.try_next().await?;
                let is_same = received.is_some_and(|bytes| bytes.as_ref() == message);
                ensure!(is_same, "a message changed");
            }
            Ok(())
        };
        tokio::try_join!(biased; send, receive)?;
    }
    Ok(())
}
