//! One line on standard error, and the exit status that goes with it.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::error::ErrorKind;
use tightwire::{Algorithm, Error, Limit};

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

/// Context that is said after the error and its remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Postscript(pub String);

/// Whether the input was found to be cut or damaged.
pub fn is_damage(error: &anyhow::Error) -> bool {
    use Error::{Checksum, Corrupt, Truncated, Unfinished};
    matches!(error.downcast_ref(), Some(Truncated | Unfinished | Corrupt { .. } | Checksum { .. }))
}

/// `command` is the one that failed, so that the advice names only options that it has.
pub fn report(error: &anyhow::Error, command: &clap::Command) -> ExitCode {
    // The reader of a pipe has all that it wants, as with `| head`.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    let postscript = error.downcast_ref::<Postscript>().map(Postscript::to_string);
    let causes = error.chain().skip(postscript.iter().len()).map(|cause| cause.to_string());
    let complaint = causes.collect::<Vec<_>>().join(": ");
    let parts = [Some(complaint), remedy(error, command), postscript];
    say(parts.into_iter().flatten().collect::<Vec<_>>().join("; "));
    ExitCode::from(if error.is::<Usage>() { BAD_USAGE } else { BAD_DATA })
}

fn remedy(error: &anyhow::Error, command: &clap::Command) -> Option<String> {
    if is_damage(error) {
        return Some("get a whole, undamaged copy".into());
    }
    let has = |option| command.get_arguments().any(|argument| argument.get_long() == Some(option));
    let raise = |option| has(option).then(|| format!("raise --{option} if you trust the input"));
    match error.downcast_ref()? {
        Error::UnknownFormat { .. } if has("raw") && has("max-output") => {
            Some("check the file, or name a format with no magic by --raw --codec NAME".into())
        }
        Error::UnknownFormat { .. } => Some("check the file".into()),
        Error::MissingModel { .. } => has("model").then(|| "pass its file with --model".into()),
        Error::LimitExceeded { limit: Limit::Memory | Limit::Setup, .. } => {
            let elsewhere = || "use `tightwire decompress --max-memory SIZE`".into();
            raise("max-memory").or_else(|| has("decompress").then(elsewhere))
        }
        Error::LimitExceeded { limit: Limit::Message, .. } => raise("max-message"),
        Error::LimitExceeded { limit: Limit::Total, .. } => raise("max-output"),
        Error::Unsupported { .. } if has("lines") => {
            Some("leave out --raw, or choose another codec".into())
        }
        Error::Unsupported { algorithm: Algorithm::Zstd, .. } => {
            Some("the zstd program may read it".into())
        }
        _ => None,
    }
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
