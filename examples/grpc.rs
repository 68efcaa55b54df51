//! Echoes messages through a gRPC server on loopback, with tonic's own codings and with ours.
//!
//! ```text
//! cargo run --release --features grpc --example grpc -- [--stream] [FILE]
//! ```
//!
//! It trains a model on half of the messages, and sends each of the others as a unary call. With
//! `--stream` it sends them all as one call, with no model.
//!
//! FILE holds lines, records behind 4-byte little-endian lengths, or what a `RecordLayer` saved.

#[path = "grpc/echo.rs"]
mod echo;
#[path = "grpc/raw.rs"]
mod raw;
#[path = "grpc/records.rs"]
mod records;

use std::{env, ffi::OsString, fs, process::ExitCode};

use bytes::Bytes;
use tightwire::{Algorithm, Config, Model};
use tonic::codec::CompressionEncoding;
use tower::BoxError;

use self::{
    echo::{Calls, Trip, echo_all},
    raw::Raw,
};

const USAGE: &str = "usage: grpc [--stream] [FILE]";

#[tokio::main]
async fn main() -> ExitCode {
    run().await.map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("grpc: {error}");
        ExitCode::FAILURE
    })
}

async fn run() -> Result<(), BoxError> {
    let (stream_flags, files): (Vec<_>, Vec<_>) =
        env::args_os().skip(1).partition(|word| word == "--stream");
    let records = read(&files)?;
    let (calls, messages, model) = if stream_flags.is_empty() {
        let (samples, messages) = records.split_at(records.len() / 2);
        let (model, trained, sent) = (Model::train(samples)?, samples.len(), messages.len());
        println!(
            "Trained on {trained} messages. Each of the other {sent} is echoed and verified.\n"
        );
        (Calls::Unary, messages, Some(model))
    } else {
        println!(
            "With no model, {} messages are echoed in one call and verified.\n",
            records.len()
        );
        (Calls::OneStream, &records[..], None)
    };
    let ours = |algorithm| model.iter().cloned().try_fold(Config::new(algorithm), Config::model);

    let rate = if calls == Calls::Unary { "calls a second" } else { "echoes a second" };
    println!("{:<20}{:>14}{:>13}{rate:>17}", "coding", "message bytes", "per message");
    let row = async |name, tonics, ours| {
        let Trip { bytes, echoes_a_second } = echo_all(calls, tonics, ours, messages).await?;
        let each = bytes as f64 / (2 * messages.len()) as f64;
        println!("{name:<20}{bytes:>14}{each:>13.1}{echoes_a_second:>17.0}");
        Ok::<_, BoxError>(bytes)
    };
    row("none", None, None).await?;
    let gzip = row("tonic's gzip", Some(CompressionEncoding::Gzip), None).await?;
    let zstd = row("tonic's zstd", Some(CompressionEncoding::Zstd), None).await?;
    row("tightwire quick", None, Some(ours(Algorithm::Quick)?)).await?;
    let predict = row("tightwire predict", None, Some(ours(Algorithm::Predict)?)).await?;
    let best = predict.min(row("tightwire shape", None, Some(ours(Algorithm::Shape)?)).await?);

    let [of_gzip, of_zstd] = [gzip, zstd].map(|theirs| best as f64 / theirs as f64);
    println!(
        "\ntightwire: {best} bytes, {of_gzip:.2} of tonic's gzip ({gzip}) and {of_zstd:.2} of \
         tonic's zstd ({zstd})"
    );
    Ok(())
}

fn read(files: &[OsString]) -> Result<Vec<Bytes>, BoxError> {
    match files {
        [] => {
            println!("No FILE given, so these are generated spans.");
            Ok(records::generated())
        }
        [path] if !path.as_encoded_bytes().starts_with(b"-") => {
            let read = || match records::split(fs::read(path)?.into())? {
                records if records.is_empty() => Err("it holds no records".into()),
                records => Ok::<_, BoxError>(records),
            };
            Ok(read().map_err(|error| format!("{}: {error}", path.display()))?)
        }
        _ => Err(USAGE.into()),
    }
}
