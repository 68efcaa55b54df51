//! The bodies of gRPC streams whose messages share state.

use tightwire::{Error, grpc::ServerLayer};
use tonic::Code;

use super::*;
use crate::grpc_bodies::*;

/// A layer for each of [`CONFIGS`], and the coding of its streams.
static SERVERS: LazyLock<Vec<(ServerLayer, String)>> = LazyLock::new(|| {
    let with_coding = |config| {
        let layer = ServerLayer::new(config).stateful_streams();
        let layer = layer.store_if(|_, message| message.starts_with(b"s"));
        let (coding, _) = write(&layer, &sample(), 1);
        (layer, coding)
    };
    CONFIGS.iter().map(with_coding).collect()
});

fn write(layer: &ServerLayer, messages: &[Vec<u8>], piece_len: usize) -> (String, Vec<u8>) {
    finish(write_response(layer, in_pieces(&plain_body(messages), piece_len)))
}

/// The first two bytes choose a coding and the length of a chunk. The rest is read as a request's
/// body, and is also cut into messages that must come back whole or not at all.
pub fn check(input: &[u8]) {
    let [pick, piece_len, rest @ ..] = input else { return };
    let (layer, coding) = &SERVERS[usize::from(*pick) % SERVERS.len()];
    let piece_len = usize::from(*piece_len) + 1;

    let opened = finish(open_request(layer, coding, in_pieces(rest, piece_len)));
    let _ = LIMITS.hold(rest.len(), |plain_len| {
        finish(drain(opened, |chunk| *plain_len += chunk.len())).map_err(|status| {
            assert!(matches!(status.code(), Code::Internal | Code::ResourceExhausted));
            Error::Truncated
        })
    });

    let messages = [pieces(rest), events(1, 1)].concat();
    let (plain, (_, body)) = (plain_body(&messages), write(layer, &messages, piece_len));
    let (read, ending) = finish(read_request(layer, coding, &body, piece_len));
    assert!(ending.is_ok() && read == plain);

    let mut lossy = split_body(&body);
    lossy.remove(piece_len % lossy.len());
    let (read, ending) = finish(read_request(layer, coding, &lossy.concat(), piece_len));
    assert!(ending.is_err() && plain.starts_with(&read));
}

pub fn seeds() -> Vec<Vec<u8>> {
    let messages = [sample(), vec![b"secret".into(), vec![], vec![b'a'; 70_000]]].concat();
    let bodies = SERVERS.iter().enumerate().map(|(pick, (layer, _))| {
        // With the shorter pieces the first message goes as an envelope.
        let (_, body) = write(layer, &messages, [1, LIMIT][pick % 2]);
        [&[pick as u8, 40], &body[..]].concat()
    });
    bodies.chain([[&[0, 3][..], &sample().join(SEPARATOR)].concat()]).collect()
}
