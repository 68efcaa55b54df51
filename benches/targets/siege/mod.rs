//! How long a bystander waits, while hostile peers keep a server with default settings busy.
//!
//! The server is this program again, on two threads and under a cap on its address space.

#[cfg(feature = "grpc")]
pub mod grpc;
pub mod http;
#[cfg(feature = "tungstenite")]
pub mod websocket;

use std::{env, process::Command, time::Duration};

use anyhow::{Result, bail};
use tokio::{
    net::TcpListener,
    time::{Instant, sleep, timeout},
};

use crate::{
    process::{Process, peak_resident_bytes},
    timing::at_most,
};

/// It is followed by the transport to serve.
pub const SERVER_FLAG: &str = "--siege-server";

const ADDRESS_SPACE: u64 = 3 << 30;
const DURATION: Duration = Duration::from_secs(2);
const MAX_SLOWEST_MILLIS: f64 = 500.0;
/// A wait this long ends the run.
const TIMEOUT: Duration = Duration::from_secs(30);

/// How many hostile connections there are.
#[cfg(any(feature = "grpc", feature = "tungstenite"))]
const CONNECTIONS: [usize; 2] = [1, 100];
#[cfg(any(feature = "grpc", feature = "tungstenite"))]
const MAX_MEDIAN_MILLIS: f64 = 10.0;

#[tokio::main(worker_threads = 2)]
pub async fn serve() -> Result<()> {
    #[cfg(unix)]
    rlimit::Resource::AS.set(ADDRESS_SPACE, ADDRESS_SPACE)?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on {}", listener.local_addr()?);
    match env::args().next_back().as_deref() {
        Some("http") => http::serve(listener).await,
        #[cfg(feature = "tungstenite")]
        Some("websocket") => websocket::serve(listener).await,
        #[cfg(feature = "grpc")]
        Some("grpc") => grpc::serve(listener).await,
        other => bail!("{other:?} is not a transport"),
    }
}

/// Runs `watch` while the attacks that `start` makes go on. They have a thread of their own, since
/// on the bystander's they would delay it there. An attack that ends has been turned away.
#[cfg(any(feature = "grpc", feature = "tungstenite"))]
async fn during_attacks(
    start: impl AsyncFnOnce() -> Result<tokio::task::JoinSet<Result<()>>> + Send + 'static,
    watch: impl Future<Output = Result<()>>,
) -> Result<()> {
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let attackers = tokio::task::spawn_blocking(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let mut attacks = start().await?;
            tokio::select! {
                _ = stopped => Ok(()),
                Some(ended) = attacks.join_next() => bail!("an attack has ended: {ended:?}"),
            }
        })
    });
    watch.await?;
    drop(stop);
    attackers.await?
}

/// A server that stops when this is dropped.
struct Siege {
    server: Process,
    address: String,
}

impl Siege {
    fn start(transport: &str) -> Result<Self> {
        let mut command = Command::new(env::current_exe()?);
        let (server, address) = Process::listening(command.args([SERVER_FLAG, transport]));
        Ok(Self { server, address })
    }

    /// Times `exchange` again and again, and prints a line about the case of this `name`.
    async fn watch(
        &self,
        name: &str,
        max_median_millis: Option<f64>,
        mut exchange: impl AsyncFnMut() -> Result<()>,
    ) -> Result<()> {
        let (started, mut waits) = (Instant::now(), Vec::new());
        while started.elapsed() < DURATION {
            sleep(Duration::from_millis(10)).await;
            let asked = Instant::now();
            timeout(TIMEOUT, exchange()).await??;
            waits.push(asked.elapsed().as_secs_f64() * 1e3);
        }
        waits.sort_by(f64::total_cmp);
        let median = waits[waits.len() / 2];
        println!(
            "- {name}: peak {} MiB; a bystander waits {} ms in the median, at worst {}",
            peak_resident_bytes(self.server.0.id()) >> 20,
            max_median_millis.map_or(format!("{median:.3}"), |max| at_most(median, max)),
            at_most(waits[waits.len() - 1], MAX_SLOWEST_MILLIS),
        );
        Ok(())
    }
}
