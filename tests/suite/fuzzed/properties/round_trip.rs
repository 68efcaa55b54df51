//! Anything that is written reads back, in every algorithm and format.

use tightwire::{
    Algorithm, Config,
    wire::{ByteCompressor, Packer, Unpacker},
};

use super::*;

pub fn check_messages(config: &Config, messages: &[Vec<u8>]) {
    let (wire, _) = stream_of(config, messages);
    assert!(read_messages(config, &wire, 997) == (messages.to_vec(), Ok(())));

    let (mut packer, mut unpacker) = (Packer::new(config), Unpacker::new(config));
    for message in messages {
        let (mut envelope, mut opened) = (Vec::new(), Vec::new());
        packer.pack(message, &mut envelope).unwrap();
        unpacker.unpack(&envelope, &mut opened).unwrap();
        assert!(opened == *message && envelope.len() <= message.len() + 5);
    }

    // An even length suits the 16-bit forms too.
    let plain = messages.concat();
    let plain = &plain[..plain.len().min(LIMIT) & !1];
    if let Ok(compressor) = ByteCompressor::raw(config) {
        assert!(from_raw(config, &write_bytes(compressor, plain)).unwrap() == plain);
    }
}

/// An input is a configuration, a level, how often to repeat its first message, and messages. The
/// repeats take a short input past the sizes of blocks and histories.
pub fn check(input: &[u8]) {
    let [pick, level, repeats, messages @ ..] = input else { return };
    let config = CONFIGS[usize::from(*pick) % CONFIGS.len()].clone();
    let mut messages = pieces(messages);
    messages.truncate(16);
    messages[0] = messages[0].repeat(1 + usize::from(repeats.saturating_sub(200)).pow(2));
    messages.iter_mut().for_each(|message| message.truncate(70_000));
    check_messages(&config.clone().level(i32::from(level % 10)).unwrap_or(config), &messages);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |pick| [vec![pick as u8, 1, 0], sample().join(SEPARATOR)].concat();
    (0..CONFIGS.len()).map(seed).collect()
}

/// `shape` takes messages apart, so it gets a target of its own. An input is messages, which are
/// sent again until columns are mature and the history has started over.
pub fn check_shape(input: &[u8]) {
    let config = Config::new(Algorithm::Shape).memory(16 << 10).unwrap();
    let messages = pieces(&input[..input.len().min(8192)]);
    check_messages(&config, &messages);
    let again = messages.iter().cycle().take(messages.len() * (1 + 6000 / (input.len() + 10)));
    let again = Vec::from_iter(again.cloned());
    assert!(read_messages(&config, &stream_of(&config, &again).0, usize::MAX) == (again, Ok(())));
}

pub fn shape_seeds() -> Vec<Vec<u8>> {
    binary_samples().map(|messages| messages.join(SEPARATOR)).collect()
}
