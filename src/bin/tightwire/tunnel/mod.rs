//! `tightwire tunnel`: any TCP protocol, compressed between two machines.

mod connection;
mod relay;
mod socket;

use std::{
    io::{self, Write},
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use tightwire::Algorithm;
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream, lookup_host},
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use self::connection::{Role, Route};
use crate::{
    failure::{say, usage},
    models::OneModel,
    options,
};

/// The tables of our own codecs and of `sr` for each direction. It is a quarter of the library's
/// default, because a tunnel may hold a thousand connections.
const DEFAULT_MEMORY: usize = 256 << 10;
const BACKLOG: u32 = 4096;

/// Carry any TCP protocol compressed between two machines
///
/// The tunnel neither encrypts nor authenticates: anyone who can reach its server can reach that
/// server's target. Run it on a trusted network, or inside SSH or WireGuard. Even there, sizes can
/// leak a secret that shares a connection with text an attacker chooses. Traffic that is already
/// encrypted does not compress.
#[derive(Args)]
pub struct Tunnel {
    #[command(subcommand)]
    end: End,
}

#[derive(Subcommand)]
enum End {
    /// Accept plain connections, and carry them to a tunnel server (neither encrypts nor authenticates)
    Client(Settings),
    /// Accept tunnel clients, and connect each to one target (neither encrypts nor authenticates)
    Server(Settings),
}

#[derive(Args)]
struct Settings {
    /// Where to accept connections, as HOST:PORT
    #[arg(long, value_name = "ADDR", value_parser = address)]
    listen: String,

    /// The tunnel server for a client, or the target for a server, as HOST:PORT
    #[arg(long, value_name = "ADDR", value_parser = address)]
    connect: String,

    #[arg(long, value_name = "NAME", help = options::codec_help("[default: predict, or the model's]"))]
    codec: Option<Algorithm>,

    #[command(flatten)]
    model: OneModel,

    /// The tables or window for what this end sends [default: 256K for predict, quick, shape and sr]
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    memory: Option<usize>,

    /// Read only these codecs from the other end, as NAME,NAME [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    accept_only: Option<Vec<Algorithm>>,

    /// The most memory that the other end may ask for on each connection
    #[arg(long, value_name = "SIZE", value_parser = options::size, default_value = "16M")]
    max_memory: usize,

    /// Refuse connections beyond this many
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..))]
    max_connections: u32,

    /// How long a connection may take to be set up
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    handshake_timeout: Duration,

    /// How long open connections get to finish after SIGHUP, SIGINT or SIGTERM
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    grace: Duration,
}

fn address(text: &str) -> Result<String, &'static str> {
    let valid = text
        .rsplit_once(':')
        .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    if valid { Ok(text.to_owned()) } else { Err("expected HOST:PORT, such as 127.0.0.1:6379") }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds")
}

impl Tunnel {
    pub fn run(self) -> Result<()> {
        let (role, settings) = match self.end {
            End::Client(settings) => (Role::Client, settings),
            End::Server(settings) => (Role::Server, settings),
        };
        let mut config = settings
            .model
            .config(settings.codec, Algorithm::Predict)?
            .max_memory(settings.max_memory);
        if let Some(algorithms) = &settings.accept_only {
            config = config.accept_only(algorithms.iter().copied());
        }
        let has_tables = matches!(
            config.algorithm(),
            Algorithm::Predict | Algorithm::Quick | Algorithm::Shape | Algorithm::Sr
        );
        if let Some(memory) = settings.memory.or(has_tables.then_some(DEFAULT_MEMORY)) {
            config = config.memory(memory).map_err(usage)?;
        }
        // Each connection takes two descriptors, and the usual soft limit is 1,024.
        let descriptors = 2 * u64::from(settings.max_connections) + 64;
        if rlimit::increase_nofile_limit(descriptors).is_ok_and(|limit| limit < descriptors) {
            say(
                "the limit on open files is too low for --max-connections; raise it with ulimit -n",
            );
        }
        let route = Route {
            role,
            config,
            onward: settings.connect.clone(),
            handshake_timeout: settings.handshake_timeout,
        };
        let runtime = tokio::runtime::Runtime::new()?;
        let served = runtime.block_on(serve(&settings, Arc::new(route)));
        // A name lookup that hangs must not hold up the exit.
        runtime.shutdown_background();
        served
    }
}

async fn serve(settings: &Settings, route: Arc<Route>) -> Result<()> {
    let mut signals = Signals::new()?;
    let listener = listen(&settings.listen)
        .await
        .with_context(|| format!("cannot listen on {}", settings.listen))?;
    let _ = writeln!(io::stdout(), "listening on {}", listener.local_addr()?);

    let (mut connections, stop) = (JoinSet::new(), CancellationToken::new());
    loop {
        tokio::select! {
            biased;
            () = signals.next() => break,
            Some(_) = connections.join_next() => {}
            (socket, peer) = accept(&listener) => {
                if connections.len() < settings.max_connections as usize {
                    connections.spawn(route.clone().carry(socket, peer, stop.clone()));
                } else {
                    socket::abort(&socket);
                    say(format_args!("{peer}: refused, because --max-connections is reached"));
                }
            }
        }
    }

    drop(listener);
    tokio::select! {
        _ = timeout(settings.grace, async { while connections.join_next().await.is_some() {} }) => {}
        () = signals.next() => {}
    }
    stop.cancel();
    while connections.join_next().await.is_some() {}
    Ok(())
}

async fn listen(address: &str) -> io::Result<TcpListener> {
    let address = lookup_host(address).await?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Waits out errors, which mean one failed connection or a passing lack of descriptors.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) => say(format_args!("cannot accept a connection: {error}")),
        }
        sleep(Duration::from_millis(100)).await;
    }
}

/// SIGHUP, SIGINT and SIGTERM, caught from the moment that this is made, unless they are ignored.
struct Signals {
    #[cfg(unix)]
    caught: Vec<tokio::signal::unix::Signal>,
}

#[cfg(unix)]
impl Signals {
    fn new() -> io::Result<Self> {
        use crate::signals::{STOP_REQUESTS, catchable};
        let catch = |number: i32| tokio::signal::unix::signal(number.into());
        Ok(Self {
            caught: catchable(STOP_REQUESTS).into_iter().map(catch).collect::<io::Result<_>>()?,
        })
    }

    async fn next(&mut self) {
        use std::{future::poll_fn, task::Poll};
        poll_fn(|cx| match self.caught.iter_mut().any(|signal| signal.poll_recv(cx).is_ready()) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        })
        .await
    }
}

#[cfg(not(unix))]
impl Signals {
    fn new() -> io::Result<Self> {
        Ok(Self {})
    }

    async fn next(&mut self) {
        let _ = tokio::signal::ctrl_c().await;
    }
}
