//! A feed to 1,000 subscribers, of whom some leave and others join all the time.

mod client;
mod payloads;
mod server;

use std::{env, fs, path::Path, process::Command};

use anyhow::{Context, Result};

use self::client::{Client, Offer};
pub use self::server::{SERVER_FLAG, serve};
use crate::{
    corpus::MessageSet,
    process::{Process, anonymous_bytes},
    timing::{at_most, geometric_means},
};

const SUBSCRIBERS: usize = 1000;
/// Over sockets: the messages of each set, and how many go by between two changes of subscriber.
const MESSAGES: usize = 300;
const CHURN_INTERVAL: usize = 10;
/// One subscriber in this many decodes all that it gets.
const VERIFIED_SHARE: usize = 25;

pub fn run(corpus: &Path) -> Result<()> {
    rlimit::increase_nofile_limit(4 * SUBSCRIBERS as u64)?;
    let mut sets = MessageSet::read_all(corpus)?;
    sets.retain(|set| set.is_lines);
    payloads::run(&sets)?;

    println!(
        "\n| Set | plain µs | tightwire | yawc | plain KiB | tightwire | yawc | plain bytes | tightwire | yawc |"
    );
    println!("| --- |{}", " --: |".repeat(9));
    let (mut times, mut most_memory) = (Vec::new(), f64::MIN);
    for set in &sets {
        let [plain, ours, yawc] = race(&set.all[..MESSAGES.min(set.all.len())])?;
        let cells =
            (0..3).flat_map(|column| [plain, ours, yawc].map(|row| format!("{:.2}", row[column])));
        println!("| {} | {} |", set.name, cells.collect::<Vec<_>>().join(" | "));
        times.push([ours[0] / plain[0], yawc[0] / plain[0]]);
        most_memory = most_memory.max(ours[1] - plain[1]);
    }
    let [ours, yawc] = geometric_means(&times);
    println!("\n- server time / plain: {}, and yawc's {yawc:.2}", at_most(ours, 1.1));
    println!("- KiB for a subscriber beyond plain, at the most: {}", at_most(most_memory, 2.0));
    Ok(())
}

/// The servers take turns at each message. For each: its processor's microseconds for a delivery,
/// its KiB for a subscriber, and the bytes of a payload.
fn race(messages: &[Vec<u8>]) -> Result<[[f64; 3]; 3]> {
    let [plain, ours, yawc] = [Offer::Nothing, Offer::Tightwire, Offer::Deflate].map(Feed::start);
    let mut feeds = [plain?, ours?, yawc?];
    for (index, message) in messages.iter().enumerate() {
        for feed in &mut feeds {
            if index % CHURN_INTERVAL == CHURN_INTERVAL - 1 {
                let seat = index / CHURN_INTERVAL * 5 % SUBSCRIBERS;
                feed.subscribers[seat] = feed.join(seat)?;
            }
            feed.deliver(message)?;
        }
    }
    let [plain, ours, yawc] = feeds.map(|feed| feed.figures(messages.len()));
    Ok([plain?, ours?, yawc?])
}

struct Feed {
    server: Process,
    address: String,
    offer: Offer,
    publisher: Client,
    subscribers: Vec<Client>,
    memory_when_empty: usize,
    nanos_when_full: f64,
    payload_bytes: usize,
}

impl Feed {
    fn start(offer: Offer) -> Result<Self> {
        let (server, address) =
            Process::listening(Command::new(env::current_exe()?).arg(SERVER_FLAG));
        let mut feed = Self {
            publisher: Client::connect(&address, "/publish", Offer::Nothing, false)?,
            memory_when_empty: anonymous_bytes(server.0.id()),
            server,
            address,
            offer,
            subscribers: Vec::new(),
            nanos_when_full: 0.0,
            payload_bytes: 0,
        };
        feed.subscribers = (0..SUBSCRIBERS).map(|seat| feed.join(seat)).collect::<Result<_>>()?;
        feed.nanos_when_full = feed.processor_nanos()?;
        Ok(feed)
    }

    fn join(&self, seat: usize) -> Result<Client> {
        let path = match self.offer {
            Offer::Nothing => "/plain",
            Offer::Tightwire => "/tightwire",
            Offer::Deflate => "/yawc",
        };
        Client::connect(&self.address, path, self.offer, seat.is_multiple_of(VERIFIED_SHARE))
    }

    fn deliver(&mut self, message: &[u8]) -> Result<()> {
        self.publisher.send(message)?;
        for subscriber in &mut self.subscribers {
            self.payload_bytes += subscriber.expect(message)?;
        }
        Ok(())
    }

    /// In the kernel too. The server has one thread.
    fn processor_nanos(&self) -> Result<f64> {
        let times = fs::read_to_string(format!("/proc/{}/schedstat", self.server.0.id()))?;
        Ok(times.split(' ').next().context("no time")?.parse()?)
    }

    fn figures(self, messages: usize) -> Result<[f64; 3]> {
        let deliveries = (messages * SUBSCRIBERS) as f64;
        let memory = anonymous_bytes(self.server.0.id()).saturating_sub(self.memory_when_empty);
        Ok([
            (self.processor_nanos()? - self.nanos_when_full) / 1000.0 / deliveries,
            memory as f64 / 1024.0 / SUBSCRIBERS as f64,
            self.payload_bytes as f64 / deliveries,
        ])
    }
}
