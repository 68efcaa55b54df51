//! The files in `tests/data/golden/grpc` and `grpc_stream`: bodies of calls, each named after its
//! coding.
//!
//! They carry the messages of version 1's files, with its trained model or none. Between them, the
//! streams have every form of message.

use tightwire::grpc::ServerLayer;

use super::*;
use crate::grpc_bodies::{plain_body, read_request};

fn assert_all_open(folder: &str, layer: &ServerLayer, messages: &[Vec<u8>]) {
    let plain = plain_body(messages);
    let files = Vec::from_iter(fs::read_dir(data_path(folder)).unwrap());
    assert_eq!(files.len(), 4);
    for path in files.into_iter().map(|entry| entry.unwrap().path()) {
        let (coding, body) =
            (path.file_stem().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
        let (read, ending) = finish(read_request(layer, coding, &body, 1000));
        assert!(ending.is_ok() && read == plain && body.len() < plain.len(), "{coding}");
    }
}

fn layer() -> ServerLayer {
    ServerLayer::new(Config::default().accept_model(model_named("trained")))
}

#[test]
fn version_1_bodies_open_under_their_names() {
    assert_all_open("golden/grpc", &layer(), &records(&golden("messages")));
}

#[test]
fn version_1_stateful_streams_open_under_their_names() {
    let messages = records(&golden("messages"));
    assert_all_open("golden/grpc_stream", &layer().stateful_streams(), &messages);
}
