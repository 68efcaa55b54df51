//! One connection through the tunnel, from its handshake to its line in the log.
//!
//! Each direction is one tightwire stream that starts with [`GREETING`]. The client greets first;
//! the server greets back once it has reached its target. So a wrong model or a dead target shows
//! before any data is taken, and a stranger that says nothing never reaches the target.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use anyhow::{Context, Result, anyhow, ensure};
use tightwire::{Config, io::Duplex};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tokio_util::sync::CancellationToken;

use super::{
    relay::{Ending, relay},
    socket::{abort, prepare},
};
use crate::failure::say;

const GREETING: &[u8; 9] = b"tunnel/1\n";

#[derive(Clone, Copy)]
pub enum Role {
    Client,
    Server,
}

pub struct Route {
    pub role: Role,
    pub config: Config,
    /// The only address that this end ever connects to.
    pub onward: String,
    pub handshake_timeout: Duration,
}

/// The sockets that are open so far. They outlive a failed step, so that they can be aborted.
#[derive(Default)]
struct Sockets {
    plain: Option<TcpStream>,
    packed: Option<Duplex<TcpStream>>,
}

impl Route {
    pub async fn carry(
        self: Arc<Self>,
        accepted: TcpStream,
        peer: SocketAddr,
        stop: CancellationToken,
    ) {
        let mut sockets = Sockets::default();
        let carried = stop.run_until_cancelled(self.run(accepted, &mut sockets)).await;
        let carried = carried.unwrap_or_else(|| Err(anyhow!("the tunnel is stopping")));
        if let Ok(Ending::Reset) | Err(_) = carried {
            let packed = sockets.packed.as_ref().map(Duplex::get_ref);
            sockets.plain.iter().chain(packed).for_each(abort);
        }
        let ending = match carried {
            Ok(Ending::Closed | Ending::Left) => "closed".to_owned(),
            Ok(Ending::Reset) => "closed by a peer's reset".to_owned(),
            Err(error) => format!("aborted ({error:#})"),
        };
        say(format_args!("{peer}: {ending}; {}", savings(sockets.packed.as_ref())));
    }

    async fn run(&self, accepted: TcpStream, sockets: &mut Sockets) -> Result<Ending> {
        let handshake = timeout(self.handshake_timeout, self.handshake(accepted, sockets));
        let (plain, packed) = handshake.await.ok().context("the handshake timed out")??;
        Ok(relay(plain, packed).await?)
    }

    async fn handshake<'a>(
        &self,
        accepted: TcpStream,
        sockets: &'a mut Sockets,
    ) -> Result<(&'a mut TcpStream, &'a mut Duplex<TcpStream>)> {
        prepare(&accepted)?;
        match self.role {
            Role::Client => {
                let plain = sockets.plain.insert(accepted);
                let packed =
                    sockets.packed.insert(Duplex::new(self.connect().await?, &self.config));
                greet(packed).await?;
                expect_greeting(packed).await.map_err(|error| {
                    let is_unreadable = error.downcast_ref().map(io::Error::kind)
                        == Some(io::ErrorKind::InvalidData);
                    error.context(match is_unreadable {
                        true => "cannot read the tunnel server's greeting",
                        false => "the tunnel server did not accept; its log says why",
                    })
                })?;
                Ok((plain, packed))
            }
            Role::Server => {
                let packed = sockets.packed.insert(Duplex::new(accepted, &self.config));
                expect_greeting(packed).await.context("no greeting from a tunnel client")?;
                let plain = sockets.plain.insert(self.connect().await?);
                greet(packed).await?;
                Ok((plain, packed))
            }
        }
    }

    async fn connect(&self) -> Result<TcpStream> {
        let socket = TcpStream::connect(&self.onward)
            .await
            .with_context(|| format!("cannot connect to {}", self.onward))?;
        prepare(&socket)?;
        Ok(socket)
    }
}

async fn greet(packed: &mut Duplex<TcpStream>) -> Result<()> {
    packed.write_all(GREETING).await?;
    Ok(packed.flush().await?)
}

async fn expect_greeting(packed: &mut Duplex<TcpStream>) -> Result<()> {
    let mut greeting = [0; GREETING.len()];
    packed.read_exact(&mut greeting).await?;
    ensure!(greeting == *GREETING, "the peer is not a tightwire tunnel of this version");
    Ok(())
}

fn savings(packed: Option<&Duplex<TcpStream>>) -> String {
    let directions = packed.into_iter().flat_map(|packed| [packed.sent(), packed.received()]);
    let (plain, wire) = directions.fold((0, 0), |(plain, wire), stats| {
        (plain + stats.plain_bytes.saturating_sub(GREETING.len() as u64), wire + stats.wire_bytes)
    });
    let saved = i128::from(plain) - i128::from(wire);
    let share = if plain == 0 {
        String::new()
    } else {
        format!(" ({:.0}%)", 100.0 * saved as f64 / plain as f64)
    };
    format!("{plain} bytes carried in {wire}, {saved} saved{share}")
}
