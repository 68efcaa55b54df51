//! A codec that takes peers with and without tightwire.

use bytes::{Bytes, BytesMut};
use tightwire::codec::Codec;
use tokio_util::codec::{Decoder, LengthDelimitedCodec};

use super::{containers::READER, *};

const MAX_HEADER_LEN: usize = 15;

/// With a length of one byte, a plain message can begin with any bytes at all.
fn plain() -> LengthDelimitedCodec {
    LengthDelimitedCodec::builder().length_field_length(1).new_codec()
}

/// The messages in `wire`, and whether it ended cleanly.
fn read(
    codec: &mut impl Decoder<Item: Into<Bytes>>,
    wire: &[u8],
    piece_len: usize,
) -> (Vec<Bytes>, bool) {
    let (mut messages, mut buffer) = (Vec::new(), BytesMut::new());
    for piece in wire.chunks(piece_len).map(Some).chain([None]) {
        buffer.extend_from_slice(piece.unwrap_or_default());
        loop {
            match if piece.is_some() {
                codec.decode(&mut buffer)
            } else {
                codec.decode_eof(&mut buffer)
            } {
                Ok(Some(message)) => messages.push(message.into()),
                Ok(None) => break,
                Err(_) => return (messages, false),
            }
        }
    }
    (messages, true)
}

/// Any input reads exactly as it would through one of the two codecs alone, and through ours if
/// ours can make anything of it.
pub fn check(input: &[u8]) {
    let Some((&piece_len, wire)) = input.split_first() else { return };
    let (piece_len, mut wire) = (usize::from(piece_len) + 1, wire.to_vec());
    if piece_len % 2 == 0 {
        containers::mend_header(&mut wire);
    }
    let mut either = Codec::new(&*READER).or_plain(plain());
    let result = read(&mut either, &wire, piece_len);
    let ours = read(&mut Codec::new(&*READER), &wire, usize::MAX);
    if either.peer_is_plain() {
        assert_eq!((ours, result), ((Vec::new(), false), read(&mut plain(), &wire, usize::MAX)));
    } else {
        // Input that stops inside a header gives no message, whichever codec judges its end.
        assert!(result == ours || wire.len() < MAX_HEADER_LEN && result.0.is_empty());
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let ours = CONFIGS.iter().map(|config| stream_of(config, &sample()).0);
    let alike = [&b"\xf7TW\x01\x01\x0e\x01"[..], &text(241)].concat();
    ours.chain([b"\x03one\x00\x03two".to_vec(), alike])
        .map(|wire| [&[2], &wire[..]].concat())
        .collect()
}
