//! Options that several commands share.

use std::{num::NonZeroUsize, thread};

use anyhow::{Result, bail};
use clap::Args;
use tightwire::{Algorithm, Config};

use crate::failure::usage;

const DEFAULT_MAX_MEMORY: &str = "256M";

/// What a reader accepts. A file that the user chose gets more room than a network peer.
#[derive(Args)]
pub struct Limits {
    /// Refuse input that asks for more memory than this
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = DEFAULT_MAX_MEMORY)]
    max_memory: usize,

    #[command(flatten)]
    pub sizes: SizeLimits,
}

impl Limits {
    /// The defaults, but for `max_message`.
    pub fn with(max_message: MaxMessage) -> Result<Self> {
        let max_memory = size(DEFAULT_MAX_MEMORY).map_err(usage)?;
        Ok(Self { max_memory, sizes: SizeLimits { max_message, max_output: None } })
    }

    pub fn apply(&self, config: Config) -> Config {
        self.sizes.apply(config).max_memory(self.max_memory)
    }
}

/// The limits that also hold for envelopes, which ask for no memory of their own.
#[derive(Args)]
pub struct SizeLimits {
    #[command(flatten)]
    pub max_message: MaxMessage,

    /// Refuse to decode more than this in all
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_output: Option<usize>,
}

impl SizeLimits {
    pub fn apply(&self, config: Config) -> Config {
        let max_total = self.max_output.map_or(u64::MAX, |bytes| bytes as u64);
        config.max_message(self.max_message.bytes).max_total(max_total)
    }

    /// For envelopes, which the library limits only one at a time.
    pub fn check_output(&self, bytes: u64) -> Result<()> {
        match self.max_output {
            Some(max) if bytes > max as u64 => {
                bail!("the output is over the limit of {max} bytes; raise --max-output")
            }
            _ => Ok(()),
        }
    }
}

#[derive(Args)]
pub struct MaxMessage {
    /// Refuse any one message longer than this
    #[arg(long = "max-message", value_name = "SIZE", value_parser = size, default_value = "16M")]
    pub bytes: usize,
}

#[derive(Args)]
pub struct Threads {
    /// Threads for the blocks of bwt; the output is the same for any number [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

impl Threads {
    pub fn count(&self) -> NonZeroUsize {
        self.threads.or(thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN)
    }
}

pub fn with_level(config: Config, level: Option<i32>) -> Result<Config> {
    match level {
        Some(level) => config.level(level).map_err(usage),
        None => Ok(config),
    }
}

pub fn codec_help(default: &str) -> String {
    let names: Vec<_> = Algorithm::ALL.iter().map(|algorithm| algorithm.name()).collect();
    format!("One of {} {default}", names.join(", "))
}

/// Parses `4096`, `64K`, `16MiB` or `1G`, in powers of 1024.
pub fn size(text: &str) -> Result<usize, &'static str> {
    const MALFORMED: &str = "expected a size such as 4096, 64K, 16M or 1G";
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let shift = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        _ => return Err(MALFORMED),
    };
    digits.parse::<usize>().ok().and_then(|number| number.checked_mul(1 << shift)).ok_or(MALFORMED)
}
