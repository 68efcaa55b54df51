//! Rust's side of the benchmark: `rival MESSAGES MODEL`, with a message on each line.
//!
//! For each codec named on standard input, it packs and unpacks every message into one reused buffer,
//! and prints the microseconds that a call of each kind took.

use std::{env, error::Error, fs, hint::black_box, io, time::Instant};

use tightwire::{
    Config, Model,
    wire::{Packer, Unpacker},
};

/// Codes `inputs` once to warm up, and again against the clock.
fn time(
    inputs: &[Vec<u8>],
    mut code: impl FnMut(&[u8], &mut Vec<u8>) -> tightwire::Result<()>,
) -> tightwire::Result<(Vec<Vec<u8>>, f64)> {
    let mut outputs = vec![Vec::new(); inputs.len()];
    inputs.iter().zip(&mut outputs).try_for_each(|(input, output)| code(input, output))?;
    let (mut output, started) = (Vec::new(), Instant::now());
    for input in inputs {
        output.clear();
        code(input, black_box(&mut output))?;
    }
    Ok((outputs, started.elapsed().as_secs_f64() * 1e6 / inputs.len() as f64))
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, lines, model] = &env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: rival MESSAGES MODEL".into());
    };
    let messages: Vec<_> = fs::read(lines)?.split(|&byte| byte == b'\n').map(Vec::from).collect();
    let model = Model::load(model)?;
    for codec in io::stdin().lines() {
        let config = Config::new(codec?.parse()?).model(model.clone())?;
        let (mut packer, mut unpacker) = (Packer::new(&config), Unpacker::new(&config));
        let (envelopes, packing) = time(&messages, |message, out| packer.pack(message, out))?;
        let (_, unpacking) = time(&envelopes, |envelope, out| unpacker.unpack(envelope, out))?;
        println!("{packing} {unpacking}");
    }
    Ok(())
}
