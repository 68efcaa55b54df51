use super::*;
use crate::{
    algorithm::{Outcome, mixing::side::Decoding},
    testing,
};

/// The messages of the golden files, which take every path.
fn samples() -> Vec<&'static [u8]> {
    let mut rest = &include_bytes!("../../../tests/data/golden/shape/messages")[..];
    let next = || {
        let len = u32::from_le_bytes(rest.split_off(..4)?.try_into().unwrap());
        rest.split_off(..len as usize)
    };
    std::iter::from_fn(next).filter(|message| !message.is_empty()).collect()
}

fn codes(learner: &mut Learner, messages: &[&[u8]]) -> Vec<Vec<u8>> {
    let code = |message: &&[u8]| {
        let mut code = Vec::new();
        assert_eq!(learner.compress(message, &mut code), Ok(Outcome::Coded));
        code
    };
    messages.iter().map(code).collect()
}

#[test]
fn both_kernels_write_and_read_the_same_bits() {
    for size_log in [*SIZE_LOGS.start(), DEFAULT_SIZE_LOG] {
        let written = codes(&mut Learner::new(size_log), &samples());
        testing::use_portable_kernels(true);
        assert!(codes(&mut Learner::new(size_log), &samples()) == written);
        let mut reader = Learner::new(size_log);
        for (code, message) in written.iter().zip(samples()) {
            let mut decoded = Vec::new();
            reader.decompress(code, message.len(), &mut decoded).unwrap();
            assert!(decoded == message);
        }
        testing::use_portable_kernels(false);
    }
}

#[test]
fn a_reader_stays_in_step_whichever_blocks_were_stored() {
    let (mut next, mut reader) = (testing::numbers(1), Learner::new(15));
    for (code, message) in codes(&mut Learner::new(15), &samples()).iter().zip(samples()) {
        let mut decoded = Vec::new();
        if next().is_multiple_of(2) {
            reader.learn(message);
        } else {
            reader.decompress(code, message.len(), &mut decoded).unwrap();
            assert!(decoded == message);
        }
    }
}

#[test]
fn a_reset_undoes_any_code_however_damaged() {
    let (samples, mut next) = (samples(), testing::numbers(2));
    let mut origin = Learner::new(14);
    samples.iter().for_each(|message| origin.learn(message));
    let origin = std::sync::Arc::new(origin);
    let fresh = || Learner::starting_as(origin.clone(), 14);
    let mut veteran = fresh();
    for message in samples.iter().filter(|message| message.len() < 5000) {
        let mut code = codes(&mut fresh(), &[message]).concat();
        veteran.reset();
        assert!(codes(&mut veteran, &[message]).concat() == code);
        code.extend([0; 8].map(|_| next() as u8));
        for _ in 0..8 {
            let (at, mut out) = (next() as usize % code.len(), Vec::new());
            code[at] = next() as u8;
            veteran.reset();
            veteran.decode(&mut Decoding::new(&code, 5000, &mut out));
            assert!(out.len() < 5200);
        }
    }
}
