//! One line on standard error, and the exit status that goes with it.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::error::ErrorKind;
use tightwire::{Error, Limit};

const BAD_DATA: u8 = 1;
const BAD_USAGE: u8 = 2;

/// A mistake in the command, not in its input.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(String);

pub fn usage(mistake: impl ToString) -> anyhow::Error {
    Usage(mistake.to_string()).into()
}

/// Prints a line on standard error. If that is closed, there is nobody left to tell.
pub fn say(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "tightwire: {line}");
}

pub fn report(error: &anyhow::Error) -> ExitCode {
    // The reader of a pipe has all that it wants, as with `| head`.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    match error.downcast_ref().and_then(remedy) {
        Some(remedy) => say(format_args!("{error:#}; {remedy}")),
        None => say(format_args!("{error:#}")),
    }
    ExitCode::from(if error.is::<Usage>() { BAD_USAGE } else { BAD_DATA })
}

fn remedy(error: &Error) -> Option<&'static str> {
    Some(match error {
        Error::Truncated | Error::Unfinished | Error::Corrupt { .. } | Error::Checksum { .. } => {
            "get a whole, undamaged copy"
        }
        Error::UnknownFormat { .. } => {
            "check the file, or name a format with no magic by --raw --codec NAME"
        }
        Error::MissingModel { .. } => "pass its file with --model",
        Error::LimitExceeded { limit: Limit::Memory | Limit::Setup, .. } => {
            "raise --max-memory if you trust the input"
        }
        Error::LimitExceeded { limit: Limit::Message, .. } => {
            "raise --max-message if you trust the input"
        }
        Error::LimitExceeded { limit: Limit::Total, .. } => {
            "raise --max-output if you trust the input"
        }
        Error::Unsupported { .. } => "leave out --raw, or choose another codec",
        _ => return None,
    })
}

/// Lets clap print help, and folds its complaints into one line.
pub fn report_arguments(error: &clap::Error) -> ExitCode {
    let status = if error.use_stderr() { BAD_USAGE } else { 0 };
    if status == 0 || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        let _ = error.print();
    } else {
        let text = error.to_string();
        let lines = text
            .lines()
            .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
        let complaint = lines.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ");
        say(format_args!("{}; see --help", complaint.trim_start_matches("error: ")));
    }
    ExitCode::from(status)
}
