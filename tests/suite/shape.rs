//! `shape` gives back any bytes, gains on binary traffic, and is never far behind `predict`.

use proptest::prelude::*;
use tightwire::{
    Algorithm, Config, Error, Limit, Model,
    wire::{MessageCompressor, MessageDecompressor, Packer, Unpacker},
};

use crate::{binary::*, heap, support::*};

/// The most that `shape` may take of `predict`'s bytes.
const SAFE: f64 = 1.03;

fn stream_len(config: impl Into<Config>, messages: &[Vec<u8>]) -> f64 {
    let config = config.into();
    let (wire, _) = stream_of(&config, messages);
    assert!(read_messages(&config, &wire, 4096) == (messages.to_vec(), Ok(())));
    wire.len() as f64
}

fn envelopes_len(config: impl Into<Config>, messages: &[Vec<u8>]) -> f64 {
    let config = config.into();
    let (mut packer, mut unpacker) = (Packer::new(&config), Unpacker::new(&config));
    let round_trip = |message: &Vec<u8>| {
        let (mut envelope, mut opened) = (Vec::new(), Vec::new());
        packer.pack(message, &mut envelope).unwrap();
        unpacker.unpack(&envelope, &mut opened).unwrap();
        assert!(opened == *message);
        envelope.len()
    };
    messages.iter().map(round_trip).sum::<usize>() as f64
}

/// `shape`'s bytes over `predict`'s.
fn share(len: impl Fn(Algorithm) -> f64) -> f64 {
    len(Algorithm::Shape) / len(Algorithm::Predict)
}

/// The shares on a stream, on a stream from a model, alone, and alone with a model.
fn shares(messages: &[Vec<u8>]) -> [f64; 4] {
    let (training, rest) = messages.split_at(messages.len() / 2);
    let (model, few) = (Model::train(training).unwrap(), &rest[..rest.len().min(300)]);
    let with_model = |algorithm| Config::new(algorithm).model(model.clone()).unwrap();
    [
        share(|algorithm| stream_len(algorithm, messages)),
        share(|algorithm| stream_len(with_model(algorithm), few)),
        share(|algorithm| envelopes_len(algorithm, few)),
        share(|algorithm| envelopes_len(with_model(algorithm), few)),
    ]
}

#[test]
fn it_gains_on_every_kind_of_binary_traffic_and_is_safe_in_every_setting() {
    let mut logarithms = Vec::new();
    for (name, traffic) in PACKED.into_iter().chain(PROTOBUF) {
        let shares = shares(&traffic(4000));
        assert!(shares[0] < 1.0 && shares.iter().all(|&share| share < SAFE), "{name} {shares:?}");
        logarithms.push(shares[0].ln());
    }
    let mean = (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp();
    assert!(mean < 0.8, "{mean}");
}

#[test]
fn text_costs_what_it_does_in_predict_even_in_binary_framing() {
    let framed = |line: Vec<u8>| {
        let fields = line.split(|&byte| byte == b' ');
        fields.flat_map(|field| [&[0, 0, 0, field.len() as u8], field].concat()).collect()
    };
    let in_a_field = |line| proto().bytes(2, line).0;
    for messages in [
        events(1, 3000),
        log_lines(1, 3000),
        log_lines(2, 3000).into_iter().map(framed).collect(),
        log_lines(3, 3000).into_iter().map(in_a_field).collect(),
    ] {
        let shares = shares(&messages);
        assert!(shares.iter().all(|&share| share < SAFE), "{shares:?}");
    }
}

#[test]
fn a_stream_of_text_and_both_kinds_of_binary_gains_too() {
    let (mut dice, mut sets) =
        (Dice(1), [events(1, 3000), sensor_frames(3000), quotes(3000)].map(Vec::into_iter));
    let mixed = Vec::from_iter((0..3000).filter_map(|_| sets[dice.below(3)].next()));
    assert!(share(|algorithm| stream_len(algorithm, &mixed)) < 0.9);
}

#[test]
#[ignore = "needs the corpus"]
fn corpus_sets_take_no_more_than_in_predict() {
    let mut tried = 0;
    for entry in std::fs::read_dir(shared("corpus/messages")).unwrap() {
        let path = entry.unwrap().path();
        let file = std::fs::read(&path).unwrap();
        let messages = match path.extension().is_some_and(|extension| extension == "u32le") {
            true => records(&file),
            false => file.split(|&byte| byte == b'\n').map(<[u8]>::to_vec).collect(),
        };
        let shares = shares(&messages);
        assert!(shares.iter().all(|&share| share < SAFE), "{path:?} {shares:?}");
        tried += 1;
    }
    assert!(tried > 10);
}

#[test]
fn records_in_batches_cost_no_more_than_one_by_one() {
    for (name, traffic) in PACKED.into_iter().chain(PROTOBUF) {
        let records = traffic(3000);
        let batches = Vec::from_iter(records.chunks(100).map(batch));
        let [batched, single] =
            [batches, records].map(|messages| stream_len(Algorithm::Shape, &messages));
        assert!(batched < single - 2.0 * 3000.0, "{name}: {batched} against {single}");
    }
}

#[test]
fn protobuf_that_is_cut_into_blocks_is_still_coded_by_its_fields() {
    let spans = trace_spans(3000);
    let wrapped = |spans| proto().bytes(1, proto().bytes(1, "a service").bytes(2, batch(spans))).0;
    let [long, short] = [1000, 100].map(|count| Vec::from_iter(spans.chunks(count).map(wrapped)));
    assert!(long[0].len() > 2 << 16 && short[0].len() < 1 << 16);
    assert!(stream_len(Algorithm::Shape, &long) < 1.1 * stream_len(Algorithm::Shape, &short));
}

#[test]
fn a_crc_at_the_end_costs_next_to_nothing_and_a_wrong_one_survives() {
    let frames = sensor_frames(3000);
    let bare = Vec::from_iter(frames.iter().map(|frame| frame[..frame.len() - 4].to_vec()));
    let mut damaged = frames.clone();
    damaged.iter_mut().step_by(100).for_each(|frame| *frame.last_mut().unwrap() ^= 1);
    let [bare, whole, damaged] =
        [bare, frames, damaged].map(|frames| stream_len(Algorithm::Shape, &frames));
    assert!(
        whole < bare + 0.2 * 3000.0 && damaged < whole + 0.2 * 3000.0,
        "{bare} {whole} {damaged}"
    );
}

#[test]
fn protobuf_with_another_spelling_comes_back_as_it_was() {
    let usual = proto().int(1, 5).bytes(2, proto().int(1, 300).bytes(2, "text")).0;
    let odd: [&[u8]; 9] = [
        b"\x08\x85\x00",                                 // a padded value
        b"\x88\x00\x05",                                 // a padded tag
        b"\x12\x82\x00\x08\x01",                         // a padded length
        b"\x12\x03\x08\x81\x00",                         // padding one level down
        b"\x08\xff\xff\xff\xff\xff\xff\xff\xff\xff\x7f", // more than 64 bits
        b"\x13\x08\x01\x14",                             // a group
        b"\x00\x00",                                     // field 0
        b"\xf8\xff\xff\xff\x1f\x01",                     // too high a field
        b"\x12\x7f\x08",                                 // a length past the end
    ];
    let around =
        |odd: &[u8]| [usual.clone(), odd.to_vec(), [&usual, odd].concat(), batch(&[odd.to_vec()])];
    let messages = odd.into_iter().flat_map(around).collect::<Vec<_>>();
    let messages = [messages.clone(), messages].concat();
    assert!(stream_len(Algorithm::Shape, &messages) < messages.concat().len() as f64 + 3.0 * 80.0);
    envelopes_len(Algorithm::Shape, &messages);
}

#[test]
fn state_stays_within_its_size_whatever_the_nesting_fields_and_kinds() {
    let deep = (0..5000).fold(proto().int(1, 1), |inner, _| proto().bytes(1, inner)).0;
    let wide = (1..12_000).fold(proto(), |message, number| message.int(number, 1)).0;
    let kinds = (0..20_000u32)
        .map(|kind| [kind.to_le_bytes(), (kind % 999).to_be_bytes(), [0; 4]].concat());
    let messages = [vec![deep, wide], kinds.collect(), trace_spans(500)].concat();
    let (wire, _) = stream_of(&Algorithm::Shape.into(), &messages);
    let (mut sink, mut unread) = (Vec::with_capacity(1 << 17), &wire[..]);

    let (_compressor, writing) = heap::measure(|| {
        let mut compressor = MessageCompressor::new(Algorithm::Shape);
        for message in &messages[2..] {
            sink.clear();
            compressor.compress(message, &mut sink).unwrap();
        }
        compressor
    });
    let (_decompressor, reading) = heap::measure(|| {
        let mut decompressor = MessageDecompressor::new(Config::default());
        for message in &messages {
            sink.clear();
            assert!(
                decompressor.decompress_into(&mut unread, &mut sink).unwrap() && sink == *message
            );
        }
        decompressor
    });
    assert!(writing.held.max(reading.held) <= MIB as isize, "{writing:?} {reading:?}");
}

#[test]
fn a_long_string_that_the_history_holds_stops_at_the_limit() {
    let message = batch(&vec![text(30_000); 100]);
    let (mut envelope, mut opened) = (Vec::new(), Vec::new());
    Packer::new(Algorithm::Shape).pack(&message, &mut envelope).unwrap();
    let result =
        Unpacker::new(Config::default().max_message(40_000)).unpack(&envelope, &mut opened);
    assert!(envelope.len() < 3000 && opened.capacity() < 100_000);
    assert!(matches!(result, Err(Error::LimitExceeded { limit: Limit::Message, .. })));
}

fn any_protobuf() -> impl Strategy<Value = Vec<u8>> {
    let number = || prop_oneof![4 => 1..4u32, 1 => 1..70u32, 1 => 1..1u32 << 29];
    let integer = (any::<i64>(), 0..64u32, 0..12u32)
        .prop_map(|(bits, shift, zeros)| (bits >> shift).wrapping_mul(10i64.pow(zeros)));
    let decimal =
        (-99_999..99_999, 0..9).prop_map(|(digits, scale)| f64::from(digits) / 10f64.powi(scale));
    let leaf = prop_oneof![
        (number(), integer.clone()).prop_map(|(number, value)| proto().int(number, value)),
        (number(), integer.clone()).prop_map(|(number, value)| proto().fixed(number, value as u64)),
        (number(), integer).prop_map(|(number, value)| proto().bytes(number, value.to_string())),
        (number(), decimal).prop_map(|(number, value)| proto()
            .double(number, value)
            .float(number + 1, value as f32)),
        (number(), any::<u32>())
            .prop_map(|(number, bits)| proto().float(number, f32::from_bits(bits))),
        (number(), any_message()).prop_map(|(number, bytes)| proto().bytes(number, bytes)),
    ];
    leaf.prop_map(|leaf| leaf.0).prop_recursive(4, 40, 6, move |field| {
        (number(), prop::collection::vec(field, 0..6)).prop_map(|(number, fields)| {
            match number % 2 {
                0 => fields.concat(),
                _ => proto().bytes(number, fields.concat()).0,
            }
        })
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_protobuf_and_any_change_to_it_comes_back(
        trees in prop::collection::vec(any_protobuf(), 1..12),
        changes in prop::collection::vec(any::<(usize, usize, u8)>(), 0..60),
    ) {
        let mut messages = trees.clone();
        for (tree, at, byte) in changes {
            let mut changed = trees[tree % trees.len()].clone();
            let at = at % (2 * changed.len() + 1);
            changed.get_mut(at).into_iter().for_each(|old| *old = byte);
            messages.push(changed);
        }
        stream_len(Config::new(Algorithm::Shape).memory(16 << 10).unwrap(), &messages);
        envelopes_len(Algorithm::Shape, &trees);
    }
}
