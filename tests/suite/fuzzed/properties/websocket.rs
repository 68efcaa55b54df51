//! The payloads of a WebSocket, one in each piece.

use tightwire::wire::websocket::{Compressor, Decompressor, Kind};

use super::{containers::mend_header, *};

pub fn check(input: &[u8]) {
    let mut payloads = pieces(input);
    payloads.iter_mut().filter_map(|payload| payload.get_mut(1..)).for_each(mend_header);
    let mut decompressor = Decompressor::new(LIMITS.on(&containers::READER));
    let rounds = REPEATED_LEN.div_ceil(input.len().max(1));
    let _ = LIMITS.hold(rounds * input.len(), |plain_len| {
        for payload in payloads.iter().cycle().take(rounds * payloads.len()) {
            let mut message = Vec::new();
            let kind = decompressor.decompress(payload, &mut message).inspect_err(|error| {
                assert!(message.is_empty());
                assert_eq!(decompressor.decompress(&[], &mut message).as_ref(), Err(error));
            })?;
            assert!(kind == Kind::Binary || str::from_utf8(&message).is_ok());
            *plain_len += message.len();
            assert!(*plain_len <= LIMIT);
        }
        Ok(())
    });
}

pub fn seeds() -> Vec<Vec<u8>> {
    let write = |config: Config| {
        let (mut compressor, mut input) = (Compressor::new(config), Vec::new());
        for message in sample() {
            let kind = if message.is_ascii() { Kind::Text } else { Kind::Binary };
            compressor.compress(kind, &message, &mut input).unwrap();
            input.extend(SEPARATOR);
        }
        input[..input.len() - SEPARATOR.len()].to_vec()
    };
    CONFIGS
        .iter()
        .flat_map(|config| [config.clone(), config.clone().checks(false)])
        .map(write)
        .collect()
}
