//! The files in `tests/data/golden/grpc` and `grpc_stream`: bodies of calls, each named after its
//! coding.
//!
//! They carry the messages of version 1's files, with its trained model or none. The streams go on
//! with 70 events, so that their numbers wrap. Between them they have every form of message.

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
    let messages = [records(&golden("messages")), events(9, 70)].concat();
    assert_all_open("golden/grpc_stream", &layer().stateful_streams(), &messages);
}

#[test]
#[ignore]
fn temporary_write() {
    use crate::grpc_bodies::*;
    let messages = [records(&golden("messages")), events(9, 70)].concat();
    println!("{:?}", Vec::from_iter(messages.iter().map(Vec::len)));
    let m = || model_named("trained");
    let q = || Config::new(Algorithm::Quick);
    fs::create_dir_all(data_path("golden/grpc_stream")).unwrap();
    for (config, piece) in [
        (Config::default(), 1),
        (Config::default().model(m()).unwrap(), 99999),
        (q().max_message(1100), 99999),
        (q().model(m()).unwrap().memory(64 << 10).unwrap(), 1),
    ] {
        let secret = messages[1].clone();
        let layer = ServerLayer::new(config)
            .stateful_streams()
            .store_if(move |_, message| message == secret);
        let (coding, body) =
            finish(write_response(&layer, in_pieces(&plain_body(&messages), piece)));
        println!(
            "{coding} {:?}",
            Vec::from_iter(split_body(&body).iter().take(40).map(|m| (
                m[0],
                m.get(5).map(|l| l & 3),
                m.len()
            )))
        );
        fs::write(data_path(&format!("golden/grpc_stream/{coding}.numbered")), body).unwrap();
    }
}
