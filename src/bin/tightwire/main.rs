//! The `tightwire` program.

mod compare;
mod compress;
mod decompress;
mod descriptors;
mod failure;
mod foreign;
mod framing;
mod input;
mod inspect;
mod interrupt;
mod manual;
mod models;
mod options;
mod output;
mod pack;
mod progress;
mod samples;
#[cfg(unix)]
mod signals;
mod staged;
mod train;
mod tunnel;
mod unpack;

use std::{
    env,
    ffi::OsString,
    io::{self, BufRead, IsTerminal},
    process::ExitCode,
};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

/// Compression for small messages, streams and files.
///
/// Commands read standard input and write standard output where no file is named. The exit
/// status is 0 on success, 1 on bad data or failed I/O, and 2 on bad usage.
///
/// With no command it compresses what is piped through it, and with -d it decompresses, so
/// `tar -I tightwire` works.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Compress(compress::Compress),
    Decompress(decompress::Decompress),
    Train(train::Train),
    Pack(pack::Pack),
    Unpack(unpack::Unpack),
    Compare(compare::Compare),
    Inspect(inspect::Inspect),
    Tunnel(tunnel::Tunnel),
    Completions(manual::Completions),
    Manual(manual::Manual),
}

fn main() -> ExitCode {
    let program = Arguments::command();
    let parsed = program.clone().try_get_matches_from(words()).and_then(|matches| {
        let command = matches.subcommand_name().and_then(|name| program.find_subcommand(name));
        Ok((Arguments::from_arg_matches(&matches)?, command.unwrap_or(&program)))
    });
    let (arguments, command) = match parsed {
        Ok(parsed) => parsed,
        Err(error) => return failure::report_arguments(&error),
    };
    let outcome = match arguments.command {
        Command::Compress(command) => command.run(),
        Command::Decompress(command) => command.run(),
        Command::Train(command) => command.run(),
        Command::Pack(command) => command.run(),
        Command::Unpack(command) => command.run(),
        Command::Compare(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Tunnel(command) => command.run(),
        Command::Completions(command) => command.run(program.clone()),
        Command::Manual(command) => command.run(program.clone()),
    };
    // A signal explains any failure that followed it, such as a write to a pipe that it closed.
    interrupt::die_if_caught();
    outcome.map_or_else(|error| failure::report(&error, command), |()| ExitCode::SUCCESS)
}

/// The command line, with the command filled in if the program is being run as gzip would be.
fn words() -> Vec<OsString> {
    let mut words: Vec<_> = env::args_os().collect();
    match &mut words[..] {
        [_, first, ..] if first == "-d" || first == "--decompress" => *first = "decompress".into(),
        [_] if is_in_a_pipe() => words.push("compress".into()),
        _ => {}
    }
    words
}

/// With nothing to compress, whoever ran it is more likely after the help.
fn is_in_a_pipe() -> bool {
    !io::stdin().is_terminal()
        && !io::stdout().is_terminal()
        && io::stdin().lock().fill_buf().is_ok_and(|start| !start.is_empty())
}
