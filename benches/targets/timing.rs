//! Timing on a noisy machine: rivals take turns, and each one's best turn counts.

use std::time::{Duration, Instant};

use anyhow::Result;
use tightwire::{Algorithm, Config, Model};

use crate::coders::{Coder, Run, Setting};

pub const ROUNDS: usize = 7;

/// The best time of each job, in seconds.
pub fn race<const N: usize>(
    rounds: usize,
    mut jobs: [&mut dyn FnMut() -> Result<()>; N],
) -> Result<[f64; N]> {
    let mut best = [f64::INFINITY; N];
    for _ in 0..rounds {
        for (job, best) in jobs.iter_mut().zip(&mut best) {
            let started = Instant::now();
            job()?;
            *best = best.min(started.elapsed().as_secs_f64());
        }
    }
    Ok(best)
}

/// The best run of each coder on the same messages.
pub fn take_turns<const N: usize>(
    coders: [&Coder; N],
    setting: Setting,
    messages: &[Vec<u8>],
) -> Result<[Run; N]> {
    let mut best = [Run { wire_bytes: 0, encode: Duration::MAX, decode: Duration::MAX }; N];
    for _ in 0..2 * ROUNDS {
        for (coder, best) in coders.iter().zip(&mut best) {
            *best = Run::of(coder, setting, messages)?.best(*best);
        }
    }
    Ok(best)
}

pub fn ours(algorithm: Algorithm, model: Option<&Model>) -> Result<Coder> {
    let config = Config::new(algorithm);
    Ok(Coder::Ours(model.cloned().into_iter().try_fold(config, Config::model)?))
}

/// The seconds from a model's file to the first envelope.
pub fn time_to_first_envelope(algorithm: Algorithm, model: &Model, message: &[u8]) -> Result<f64> {
    let mut start = || {
        let coder = ours(algorithm, Some(&Model::from_bytes(model.as_bytes())?))?;
        coder.encoder(Setting::Alone)?.process(message, &mut Vec::new())
    };
    Ok(race(3, [&mut start])?[0])
}

pub fn geometric_means<const N: usize>(rows: &[[f64; N]]) -> [f64; N] {
    std::array::from_fn(|column| {
        (rows.iter().map(|row| row[column].ln()).sum::<f64>() / rows.len() as f64).exp()
    })
}

/// A ratio that must reach `target`, with its verdict.
pub fn at_least(measured: f64, target: f64) -> String {
    format!("{measured:.3} (at least {target}: {})", verdict(measured >= target))
}

/// A ratio that must stay under `target`, with its verdict.
pub fn at_most(measured: f64, target: f64) -> String {
    format!("{measured:.3} (at most {target}: {})", verdict(measured <= target))
}

fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}
