//! The files in `tests/data/golden/grpc`: bodies of calls, each named after its coding.
//!
//! They carry the messages of version 1's files, with its trained model or none.

use tightwire::grpc::ServerLayer;

use super::*;
use crate::grpc_bodies::{framed, read_request};

#[test]
fn version_1_bodies_open_under_their_names() {
    let plain: Vec<_> =
        records(&golden("messages")).iter().flat_map(|each| framed(0, each)).collect();
    let layer = ServerLayer::new(Config::default().accept_model(model_named("trained")));
    let files = Vec::from_iter(fs::read_dir(data_path("golden/grpc")).unwrap());
    assert_eq!(files.len(), 4);
    for path in files.into_iter().map(|entry| entry.unwrap().path()) {
        let (coding, body) =
            (path.file_stem().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
        let (read, ending) = finish(read_request(&layer, coding, &body, 1000));
        assert!(ending.is_ok() && read == plain && body.len() < plain.len(), "{coding}");
    }
}
