//! Reading sample messages as people save them, and saying how they were read.

mod account;
mod files;
mod json;
mod lengths;
mod page;
mod split;
mod text;
mod wrappers;

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::{Args, ValueEnum, builder::PossibleValue};

pub use self::split::is_not_lines;
use self::{account::Account, split::Splitter};
use crate::{foreign::Foreign, framing::Framing};

pub type Messages = Vec<Vec<u8>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Auto,
    Json,
    Whole,
    Framed(Framing),
}

impl ValueEnum for Format {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: std::sync::LazyLock<Vec<Format>> = std::sync::LazyLock::new(|| {
            let framed = Framing::value_variants().iter().copied().map(Format::Framed);
            [Format::Auto, Format::Json, Format::Whole].into_iter().chain(framed).collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (name, help) = match self {
            Self::Auto => ("auto", "Whichever of these each file turns out to be"),
            Self::Json => ("json", "JSON values in a row, or the elements of one array"),
            Self::Whole => ("whole", "Each file is one message, to its last byte"),
            Self::Framed(framing) => return framing.to_possible_value(),
        };
        Some(PossibleValue::new(name).help(help))
    }
}

/// How to find the messages in the input.
#[derive(Args, Clone, Copy)]
pub struct Reading {
    /// How messages are told apart
    #[arg(long, value_name = "KIND", default_value = "auto")]
    pub format: Format,

    /// Take indented JSON records as they are written, instead of compacting them
    #[arg(long)]
    pub keep_indent: bool,
}

pub struct Samples {
    pub messages: Messages,
    /// A phrase that says how many there are, and how they were read.
    pub account: String,
}

impl Reading {
    /// The messages in every one of `paths`, or on standard input if there are none.
    pub fn read(self, paths: &[PathBuf]) -> Result<Samples> {
        let mut account = Account::default();
        let gathered = files::gather(paths, &mut account)?;
        let mut splitter = Splitter::new(self, &gathered, &mut account);
        for file in gathered.files {
            let by_name = |error| Foreign::recognise(&file.bytes).map_or(error, |it| anyhow!(it));
            splitter.split(&file).map_err(by_name).context(file.name)?;
        }
        let messages = splitter.into_messages();
        Ok(Samples { account: account.summary(messages.len()), messages })
    }
}
