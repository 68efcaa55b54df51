//! Encoding for many connections that take turns, so that each message finds its state out of the
//! cache. It needs about 3 GB.

use std::path::Path;

use anyhow::Result;
use tightwire::Algorithm;

use crate::{
    coders::{self, Coder, Half, Setting},
    corpus::MessageSet,
    timing::{ROUNDS, at_least, geometric_means, race},
};

const CONNECTIONS: usize = 1000;
/// The messages that each connection sends before timing starts, and in each timed turn.
const WARM_UP: usize = 100;
const TURN: usize = 30;

/// Connections that each send the set's messages in order, from a place of their own.
struct Crowd<'a> {
    encoders: Vec<Box<dyn Half>>,
    messages: &'a [Vec<u8>],
    sent: usize,
    wire: Vec<u8>,
}

impl<'a> Crowd<'a> {
    fn warm(coder: &Coder, messages: &'a [Vec<u8>]) -> Result<Self> {
        let encoders = (0..CONNECTIONS).map(|_| coder.encoder(Setting::Stream));
        let room = messages.iter().map(|message| coders::room_for(message)).max().unwrap_or(0);
        let (encoders, wire) = (encoders.collect::<Result<_>>()?, Vec::with_capacity(room));
        let mut crowd = Self { encoders, messages, sent: 0, wire };
        crowd.send(WARM_UP)?;
        Ok(crowd)
    }

    fn send(&mut self, count: usize) -> Result<()> {
        let len = self.messages.len();
        for round in self.sent..self.sent + count {
            for (connection, encoder) in self.encoders.iter_mut().enumerate() {
                let message = &self.messages[(connection * len / CONNECTIONS + round) % len];
                self.wire.clear();
                encoder.process(message, &mut self.wire)?;
            }
        }
        self.sent += count;
        Ok(())
    }
}

pub fn run(corpus: &Path) -> Result<()> {
    let coders = [
        Coder::Zstd { level: 3, dictionary: Vec::new() },
        Coder::Ours(Algorithm::Quick.into()),
        Coder::Ours(Algorithm::Predict.into()),
    ];
    println!("| µs a message | zstd-3 | quick | predict |\n| --- | --: | --: | --: |");
    let mut ratios = Vec::new();
    for set in MessageSet::read_all(corpus)?.iter().filter(|set| set.is_lines) {
        let [zstd, quick, predict] = coders.each_ref().map(|coder| Crowd::warm(coder, &set.all));
        let (mut zstd, mut quick, mut predict) = (zstd?, quick?, predict?);
        let turns = race(
            ROUNDS,
            [&mut || zstd.send(TURN), &mut || quick.send(TURN), &mut || predict.send(TURN)],
        )?;
        let [zstd, quick, predict] = turns.map(|time| time * 1e6 / (TURN * CONNECTIONS) as f64);
        println!("| {} | {zstd:.1} | {quick:.1} | {predict:.1} |", set.name);
        ratios.push([zstd / quick, zstd / predict]);
    }
    let [quick, predict] = geometric_means(&ratios);
    println!("\nGeometric means of the speed over zstd-3's:\n");
    println!("- quick: {}\n- predict: {predict:.3}", at_least(quick, 1.0));
    Ok(())
}
