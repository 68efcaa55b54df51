//! Copying both ways, so that each side sees the other's pauses, half-close and abort.

use std::{
    future::poll_fn,
    io,
    pin::{Pin, pin},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    task::Poll,
    time::Duration,
};

use tightwire::io::Duplex;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::{sleep, timeout},
};

use super::socket::Shared;

const BUFFER_LEN: usize = 16 << 10;
/// How long the last words of a side that has gone get to reach the other.
const LAST_WORDS: Duration = Duration::from_millis(500);
/// How often a side that has half-closed is checked on, since no read would tell that it has gone.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// The ways to end with every byte passed on.
pub enum Ending {
    Closed,
    /// Many clients and load balancers close like this. The other side must get a reset too.
    Reset,
    /// A side half-closed and then went. What it sent may still be on its way to the other.
    Left,
}

enum Failure {
    Read(io::Error),
    Write(io::Error),
    Gone(io::Error),
}

/// What one direction shares with the other.
#[derive(Default)]
struct Flow {
    /// It has read bytes that its sink has not taken yet.
    holds_bytes: AtomicBool,
    /// Its source has refused a write.
    is_broken: AtomicBool,
}

pub async fn relay(plain: &mut TcpStream, packed: &mut Duplex<TcpStream>) -> io::Result<Ending> {
    let (plain, packed) = (Shared::new(plain), Shared::new(packed));
    let flows @ [out_flow, back_flow] = &[Flow::default(), Flow::default()];
    let mut out = pin!(copy(&plain, &packed, out_flow));
    let mut back = pin!(copy(&packed, &plain, back_flow));
    let ended = tokio::select! {
        first = &mut out => conclude(first, back, back_flow, || plain.get().take_error()).await,
        first = &mut back => {
            conclude(first, out, out_flow, || packed.get().get_ref().take_error()).await
        }
    };
    let is_complete = flows.iter().all(|flow| !flow.holds_bytes.load(Relaxed));
    match ended {
        Ok(()) => Ok(Ending::Closed),
        Err(Failure::Gone(_)) if is_complete => Ok(Ending::Left),
        Err(Failure::Read(error) | Failure::Write(error)) if is_complete && is_reset(&error) => {
            Ok(Ending::Reset)
        }
        Err(Failure::Read(error) | Failure::Write(error) | Failure::Gone(error)) => Err(error),
    }
}

fn is_reset(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, NotConnected};
    matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | NotConnected)
}

/// Sees the `other` direction to its end. `source_error` is about the source of the `first`.
async fn conclude(
    first: Result<(), Failure>,
    other: impl Future<Output = Result<(), Failure>>,
    other_flow: &Flow,
    source_error: impl Fn() -> io::Result<Option<io::Error>>,
) -> Result<(), Failure> {
    let departure = async {
        loop {
            sleep(CHECK_INTERVAL).await;
            if let Ok(Some(error)) | Err(error) = source_error() {
                return Err(Failure::Gone(error));
            }
        }
    };
    match first {
        Ok(()) => tokio::select! {
            biased;
            ended = other => ended,
            gone = departure => gone,
        },
        // The side that refused the write may have said why before it went.
        Err(Failure::Write(_)) => {
            other_flow.is_broken.store(true, Relaxed);
            let _ = timeout(LAST_WORDS, other).await;
            first
        }
        Err(_) => first,
    }
}

/// Flushes whenever the source pauses, and before passing on its end or its failure.
async fn copy(
    mut source: impl AsyncRead + Unpin,
    mut sink: impl AsyncWrite + Unpin,
    flow: &Flow,
) -> Result<(), Failure> {
    let mut buffer = vec![0; BUFFER_LEN];
    loop {
        let mut read = pin!(source.read(&mut buffer));
        let read = match poll_fn(|cx| Poll::Ready(Pin::as_mut(&mut read).poll(cx))).await {
            Poll::Ready(read) => read,
            Poll::Pending => {
                flush(&mut sink, flow).await?;
                read.await
            }
        };
        match read {
            Ok(0) => {
                flush(&mut sink, flow).await?;
                // A socket reports its reset once. If a write got that, a read gets what looks like
                // an end.
                return match flow.is_broken.load(Relaxed) {
                    true => Ok(()),
                    false => sink.shutdown().await.map_err(Failure::Write),
                };
            }
            Ok(len) => {
                flow.holds_bytes.store(true, Relaxed);
                sink.write_all(&buffer[..len]).await.map_err(Failure::Write)?;
            }
            Err(error) => {
                let _ = timeout(LAST_WORDS, flush(&mut sink, flow)).await;
                return Err(Failure::Read(error));
            }
        }
    }
}

async fn flush(sink: &mut (impl AsyncWrite + Unpin), flow: &Flow) -> Result<(), Failure> {
    sink.flush().await.map_err(Failure::Write)?;
    flow.holds_bytes.store(false, Relaxed);
    Ok(())
}
