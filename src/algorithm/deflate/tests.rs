#![cfg(feature = "gzip")]

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};
use proptest::{prelude::*, sample::Index};

use super::*;
use crate::testing::{events, numbers, seeded};

/// What zlib reads from `code` when it holds `history` and nothing else.
fn inflate(history: &[u8], code: &[u8], len: usize) -> Vec<u8> {
    let (mut inflater, mut text) = (Decompress::new(false), Vec::with_capacity(len + 1));
    inflater.set_dictionary(history).unwrap();
    let input = [code, &FLUSH_TAIL, &LAST_BLOCK].concat();
    let status = inflater.decompress_vec(&input, &mut text, FlushDecompress::Finish).unwrap();
    assert_eq!(status, Status::StreamEnd);
    text
}

/// Messages from empty to several windows long, of repeats, runs and noise.
fn any_stream() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let message = (0..18u32, any::<Index>(), 0..4u8, 1..u64::MAX);
    let text = events(1500).concat();
    prop::collection::vec(message, 1..12).prop_map(move |messages| {
        let make = |(log, place, sort, seed): (u32, Index, u8, u64)| {
            let (len, mut next) = (place.index(1 << log), numbers(seed));
            match sort {
                0 => (0..len).map(|_| next() as u8).collect(),
                1 => (0..len).map(|_| u8::from(next().is_multiple_of(300))).collect(),
                _ => text.iter().cycle().skip(next() as usize % 9000).take(len).copied().collect(),
            }
        };
        messages.into_iter().map(make).collect()
    })
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn each_code_needs_no_more_than_its_reach(
        stream in any_stream(),
        limits in prop::collection::vec((0..=WINDOW_LEN, 8..=15u32), 1..4),
        effort in prop::sample::select(&[Effort::Lean, Effort::Thorough][..]),
    ) {
        let (mut encoder, mut earlier) = (Encoder::new(effort), Vec::new());
        let limit = |&(history, bits): &(usize, u32)| Reach { history, distance: 1 << bits };
        let limits: Vec<_> = limits.iter().map(limit).collect();
        for message in stream {
            for (&limit, (reach, code)) in limits.iter().zip(encoder.encode_each(&message, &limits)) {
                prop_assert!(reach.is_within(limit));
                let history = &earlier[earlier.len() - reach.history..];
                prop_assert!(inflate(history, &code, message.len()) == message);
                prop_assert!(code.len() <= message.len() + message.len() / 1024 + 8);
            }
            let mut alone = Vec::new();
            encode_alone(&message, WINDOW_LEN, &mut alone);
            prop_assert!(inflate(&[], &alone, message.len()) == message);
            earlier.extend(message);
        }
    }
}

#[test]
fn a_stream_is_about_as_small_as_zlibs_whatever_the_length_of_its_messages() {
    let events = events(6000);
    for batch_len in [1, 30, 2000] {
        let (mut ours, mut theirs) = (Vec::new(), Vec::with_capacity(1 << 20));
        let mut encoder = Encoder::new(Effort::Lean);
        let mut zlib = Compress::new(Compression::new(6), false);
        for message in events.chunks(batch_len).map(<[_]>::concat) {
            encoder.encode(&message, Reach::WHOLE_WINDOW, &mut ours);
            zlib.compress_vec(&message, &mut theirs, FlushCompress::Sync).unwrap();
            theirs.truncate(theirs.len() - FLUSH_TAIL.len());
        }
        assert!(ours.len() * 100 <= theirs.len() * 112, "{} > {}", ours.len(), theirs.len());
    }
}
