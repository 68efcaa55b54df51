//! The native side of the JavaScript package's benchmark: `rival LINES MODEL`.
//!
//! It trains on the first half of the lines, and saves the model. For each line of input, such as
//! `quick stream` or `predict alone`, it decodes the second half once and prints the microseconds
//! that each message took.

#[allow(dead_code, reason = "the main benchmark uses the rest")]
#[path = "../../../targets/corpus.rs"]
mod corpus;

use std::{env, hint::black_box, io, time::Instant};

use anyhow::{Context, Result};
use tightwire::{
    Config, Model,
    wire::{MessageCompressor, MessageDecompressor, Packer, Unpacker},
};

use self::corpus::MessageSet;

fn encode_all(
    messages: &[Vec<u8>],
    mut encode: impl FnMut(&[u8], &mut Vec<u8>) -> tightwire::Result<()>,
) -> Result<Vec<Vec<u8>>> {
    let encode_one = |message: &Vec<u8>| {
        let mut code = Vec::new();
        encode(message, &mut code)?;
        Ok(code)
    };
    messages.iter().map(encode_one).collect()
}

fn time(codes: &[Vec<u8>], mut decode: impl FnMut(&[u8]) -> tightwire::Result<()>) -> Result<f64> {
    let started = Instant::now();
    codes.iter().try_for_each(|code| decode(code))?;
    Ok(started.elapsed().as_secs_f64() * 1e6 / codes.len() as f64)
}

fn on_a_stream(config: &Config, messages: &[Vec<u8>]) -> Result<f64> {
    let (mut writer, mut reader) =
        (MessageCompressor::new(config), MessageDecompressor::new(config));
    let codes = encode_all(messages, |message, code| writer.compress(message, code))?;
    time(&codes, |mut code| reader.decompress(&mut code).map(|message| drop(black_box(message))))
}

fn alone(config: &Config, messages: &[Vec<u8>]) -> Result<f64> {
    let (mut packer, mut unpacker) = (Packer::new(config), Unpacker::new(config));
    let codes = encode_all(messages, |message, code| packer.pack(message, code))?;
    time(&codes, |code| unpacker.unpack(code, black_box(&mut Vec::new())))
}

fn main() -> Result<()> {
    let [_, lines, model_file] = env::args()
        .collect::<Vec<_>>()
        .try_into()
        .ok()
        .context("give the lines and a model's path")?;
    let MessageSet { training, measured, .. } = MessageSet::read(lines.as_ref())?;
    let model = Model::train(training)?;
    model.save(model_file)?;
    for order in io::stdin().lines() {
        let order = order?;
        let (algorithm, mode) = order.split_once(' ').context("give a codec and a mode")?;
        let config = Config::new(algorithm.parse()?);
        let micros = match mode {
            "alone" => alone(&config.model(model.clone())?, &measured)?,
            _ => on_a_stream(&config, &measured)?,
        };
        println!("{micros}");
    }
    Ok(())
}
