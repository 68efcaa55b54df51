//! A feed to 1,000 subscribers, of whom some leave and others join all the time.

mod client;
#[cfg(feature = "tungstenite")]
mod deflate;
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

/// The routes of the server, and what a client offers on each.
const ROUTES: [(&str, Offer); 4] = [
    ("plain", Offer::Nothing),
    ("tightwire", Offer::Tightwire),
    ("deflate", Offer::Deflate),
    ("yawc", Offer::Deflate),
];

fn text_sets(corpus: &Path) -> Result<Vec<MessageSet>> {
    let mut sets = MessageSet::read_all(corpus)?;
    sets.retain(|set| set.is_lines);
    Ok(sets)
}

#[cfg(feature = "tungstenite")]
pub fn deflate(corpus: &Path) -> Result<()> {
    deflate::run(&text_sets(corpus)?)
}

pub fn run(corpus: &Path) -> Result<()> {
    rlimit::increase_nofile_limit(5 * SUBSCRIBERS as u64)?;
    let sets = text_sets(corpus)?;
    payloads::run(&sets)?;

    println!("\nEach cell has {:?}.\n", ROUTES.map(|(route, _)| route));
    println!("| Set | µs | KiB | bytes |\n| --- | --: | --: | --: |");
    let (mut times, mut most_memory) = (Vec::new(), [f64::MIN; 4]);
    for set in &sets {
        let rows = race(&set.all[..MESSAGES.min(set.all.len())])?;
        let column = |column: usize| rows.map(|row| row[column]);
        let [time, memory, bytes] = [0, 1, 2].map(column);
        println!("| {} | {time:.2?} | {memory:.2?} | {bytes:.1?} |", set.name);
        times.push(time.map(|each| each / time[0]));
        most_memory =
            std::array::from_fn(|route| most_memory[route].max(memory[route] - memory[0]));
    }
    let times = geometric_means(&times);
    println!("\n- yawc's server time / plain: {:.2}", times[3]);
    for route in [1, 2] {
        let (name, memory) = (ROUTES[route].0, at_most(most_memory[route], 2.0));
        println!("- {name}: server time / plain: {}", at_most(times[route], 1.1));
        println!("- {name}: KiB for a subscriber beyond plain, at the most: {memory}");
    }
    Ok(())
}

/// The servers take turns at each message. For each: its processor's microseconds for a delivery,
/// its KiB for a subscriber, and the bytes of a payload.
fn race(messages: &[Vec<u8>]) -> Result<[[f64; 3]; 4]> {
    let mut feeds = ROUTES.into_iter().map(Feed::start).collect::<Result<Vec<_>>>()?;
    for (index, message) in messages.iter().enumerate() {
        for feed in &mut feeds {
            if index % CHURN_INTERVAL == CHURN_INTERVAL - 1 {
                let seat = index / CHURN_INTERVAL * 5 % SUBSCRIBERS;
                feed.subscribers[seat] = feed.join(seat)?;
            }
            feed.deliver(message)?;
        }
    }
    let rows = feeds.into_iter().map(|feed| feed.figures(messages.len()));
    rows.collect::<Result<Vec<_>>>()?.try_into().ok().context("a route is missing")
}

struct Feed {
    server: Process,
    address: String,
    route: &'static str,
    offer: Offer,
    publisher: Client,
    subscribers: Vec<Client>,
    memory_when_empty: usize,
    nanos_when_full: f64,
    payload_bytes: usize,
}

impl Feed {
    fn start((route, offer): (&'static str, Offer)) -> Result<Self> {
        let (server, address) =
            Process::listening(Command::new(env::current_exe()?).arg(SERVER_FLAG));
        let mut feed = Self {
            publisher: Client::connect(&address, "/publish", Offer::Nothing, false)?,
            memory_when_empty: anonymous_bytes(server.0.id()),
            server,
            address,
            route,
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
        let path = format!("/{}", self.route);
        Client::connect(&self.address, &path, self.offer, seat.is_multiple_of(VERIFIED_SHARE))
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
