//! The messages and handshake of `tightwire.v1`, with no socket.

use tightwire::{
    Algorithm, Config, Error, Limit, Result,
    wire::websocket::{Agreement, Compressor, Decompressor, Kind, answer, close_code, offer},
};

use crate::{hostile::largest, rule::Limits, support::*};

pub fn kind_of(message: &[u8]) -> Kind {
    if str::from_utf8(message).is_ok() { Kind::Text } else { Kind::Binary }
}

pub fn payloads(config: &Config, messages: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut compressor = Compressor::new(config);
    let compress = |message: &Vec<u8>| {
        let mut payload = Vec::new();
        compressor.compress(kind_of(message), message, &mut payload).map(|()| payload).unwrap()
    };
    messages.iter().map(compress).collect()
}

pub fn open(decompressor: &mut Decompressor, payload: &[u8]) -> Result<(Kind, Vec<u8>)> {
    let mut out = b"kept".to_vec();
    let kind = decompressor.decompress(payload, &mut out);
    assert!(out.starts_with(b"kept") && (kind.is_ok() || out.len() == 4));
    kind.map(|kind| (kind, out.split_off(4)))
}

fn on_lane(lane: u8, payload: &[u8]) -> Vec<u8> {
    [&[payload[0] | lane << 4], &payload[1..]].concat()
}

#[test]
fn every_message_keeps_its_bytes_and_kind_in_every_codec() {
    let messages = awkward_messages();
    for config in configs().into_iter().flat_map(|config| [config.clone().checks(false), config]) {
        let mut decompressor = Decompressor::new(&config);
        for (payload, message) in payloads(&config, &messages).iter().zip(&messages) {
            let opened = open(&mut decompressor, payload).unwrap();
            assert!(opened == (kind_of(message), message.clone()), "{config:?}");
        }
        assert_eq!(decompressor.stats().plain_bytes, messages.concat().len() as u64);
    }
}

#[test]
fn a_short_message_pays_three_bytes_or_one_without_its_check() {
    let messages = [vec![], vec![], noise(1), noise(127), noise(128), noise(1024)];
    for (checks, overhead) in [(true, 3), (false, 1)] {
        let payloads = payloads(&Config::default().checks(checks), &messages);
        assert_eq!(payloads[0].len(), 9 + overhead, "the first has the header too");
        for (payload, message) in payloads.iter().zip(&messages).skip(1) {
            assert!(payload.len() <= message.len() + overhead, "{}", message.len());
        }
    }
}

#[test]
fn no_cut_flip_or_addition_gives_another_message_or_kind() {
    let messages = [events(1, 2), vec![text(1100), noise(30)]].concat();
    for config in [Algorithm::Predict, Algorithm::Quick, Algorithm::Shape].map(Config::new) {
        let config = config.memory(16 << 10).unwrap();
        let payloads = payloads(&config, &messages);
        for (index, payload) in payloads.iter().enumerate() {
            let longer = [payload, &[0][..]].concat();
            for damaged in cuts(payload).chain(flips(payload)).chain([longer]) {
                let mut decompressor = Decompressor::new(&config);
                payloads[..index].iter().for_each(|earlier| _ = open(&mut decompressor, earlier));
                match open(&mut decompressor, &damaged) {
                    Ok(opened) => {
                        assert_eq!(opened, (kind_of(&messages[index]), messages[index].clone()))
                    }
                    Err(error) => assert_eq!(open(&mut decompressor, payload), Err(error)),
                }
            }
        }
    }
}

#[test]
fn a_secret_leaves_no_trace_in_later_sizes() {
    let guess_len = |secret: &str| {
        let (mut compressor, mut payload) = (Compressor::new(Config::default()), Vec::new());
        compressor.store(Kind::Text, secret.as_bytes(), &mut payload).unwrap();
        assert!(payload.windows(secret.len()).any(|window| window == secret.as_bytes()));
        compressor.compress(Kind::Text, b"token=swordfish-swordfish", &mut payload).unwrap();
        payload.len()
    };
    assert_eq!(guess_len("token=swordfish-swordfish"), guess_len("token=0123456789abcdefghi"));
}

#[test]
fn a_refused_message_leaves_the_compressor_usable() {
    let (mut compressor, mut payload) = (Compressor::new(Config::default().max_message(5)), vec![]);
    assert!(compressor.compress(Kind::Text, b"\xff", &mut payload).is_err());
    assert!(compressor.compress(Kind::Text, b"too long", &mut payload).is_err());
    compressor.compress(Kind::Text, b"fits", &mut payload).unwrap();
    let opened = open(&mut Decompressor::new(Config::default()), &payload);
    assert_eq!(opened, Ok((Kind::Text, b"fits".to_vec())));
}

#[test]
fn each_fault_has_its_close_code() {
    let plain = Config::default();
    let first = |config: &Config, message: Vec<u8>| payloads(config, &[message]).remove(0);
    let mut not_utf8 = first(&plain.clone().checks(false), vec![0xff]);
    not_utf8[0] |= 4;
    for (reader, payload, code) in [
        (plain.clone(), vec![], 1007),
        (plain.clone(), vec![0, 1, 2, 3], 1007),
        (plain.clone(), not_utf8, 1007),
        (plain.clone(), b"\x08\xf7TW\x02".to_vec(), 1003),
        (plain.clone(), first(&plain.clone().model(model()).unwrap(), text(9)), 1003),
        (plain.clone().max_message(99_999), first(&plain, vec![0; 100_000]), 1009),
        (plain.clone().max_message(99), first(&plain, noise(100)), 1009),
        (plain.clone().max_total(99), first(&plain, text(100)), 1009),
        (plain.clone().max_memory(MIB - 1), first(&plain, text(9)), 1009),
    ] {
        let error = open(&mut Decompressor::new(reader), &payload).unwrap_err();
        assert_eq!(close_code(&error), code, "{error}");
    }
}

#[test]
fn lanes_share_the_memory_limit() {
    let payload = payloads(&Config::default(), &[text(50)]).remove(0);
    let mut decompressor = Decompressor::new(Config::default().max_memory(3 * MIB));
    for lane in [0, 1, 15, 1, 0] {
        open(&mut decompressor, &on_lane(lane, &payload)).unwrap();
    }
    let error = open(&mut decompressor, &on_lane(2, &payload)).unwrap_err();
    assert!(matches!(error, Error::LimitExceeded { limit: Limit::Memory, .. }));
}

/// The smallest input that makes the most work: each message a new stream, on one lane or on all,
/// of one kind or of each in turn.
#[test]
fn starting_over_at_every_message_keeps_to_the_cost_rule() {
    let limits = Limits { memory: 64 * MIB, output: MIB };
    let reader = limits.on(&Config::default().accept_model(model()));
    let configs = configs().into_iter().chain(Algorithm::ALL.iter().copied().map(largest));
    let openers: Vec<_> = configs.map(|config| payloads(&config, &[text(40)]).remove(0)).collect();
    for kinds in openers.chunks(1).chain([&openers[..]]) {
        for lanes in [1, 16] {
            let flood = kinds.iter().cycle().take(400).zip((0..lanes).cycle());
            let flood: Vec<_> = flood.map(|(payload, lane)| on_lane(lane, payload)).collect();
            let mut decompressor = Decompressor::new(&reader);
            _ = limits.hold(flood.concat().len(), |plain_len| {
                flood.iter().try_for_each(|payload| {
                    open(&mut decompressor, payload).map(|opened| *plain_len += opened.1.len())
                })
            });
        }
    }
}

#[test]
fn the_handshake_composes_with_an_applications_own_subprotocols() {
    assert_eq!(offer(&[]), ["tightwire.plain", "tightwire.v1"]);
    assert_eq!(offer(&["tightwire.v1"]), offer(&[]));
    assert_eq!(offer(&["a", "b"]), ["a", "b", "tightwire.v1+a", "tightwire.v1+b"]);

    let offered = ["a", "b", "tightwire.v1+b"];
    assert_eq!(answer(offered, Some("b")).as_deref(), Some("tightwire.v1+b"));
    assert_eq!((answer(offered, Some("a")), answer(offered, None)), (None, None));
    assert_eq!(answer(["tightwire.v1"], None).as_deref(), Some("tightwire.v1"));

    for (name, meaning) in [
        ("tightwire.v1", (true, None)),
        ("tightwire.v1+a+b", (true, Some("a+b"))),
        ("tightwire.plain", (false, None)),
        ("tightwire.v12", (false, Some("tightwire.v12"))),
    ] {
        let agreement = Agreement::of(Some(name));
        assert_eq!((agreement.is_compressed, agreement.protocol), meaning);
    }
}
