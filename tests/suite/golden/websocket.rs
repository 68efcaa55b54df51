//! The files in `tests/data/golden/websocket`: the payloads of one direction of a connection.
//!
//! They carry the messages of version 1's files, as text where those are UTF-8. Every third is on
//! the private lane, the fourth is stored, and the shared lane starts over half way.

use tightwire::wire::websocket::Decompressor;

use super::*;
use crate::payloads::{kind_of, open};

#[test]
fn version_1_payloads_open() {
    let messages = records(&golden("messages"));
    for name in ["predict", "predict+trained", "quick-16k-unchecked"] {
        let payloads = records(&data(&format!("golden/websocket/{name}.payloads")));
        let reader = Config::default().accept_model(model_named("trained"));
        let mut decompressor = Decompressor::new(reader);
        let opened = payloads.iter().map(|payload| open(&mut decompressor, payload).unwrap());
        assert!(opened.eq(messages.iter().map(|each| (kind_of(each), each.clone()))), "{name}");
    }
}
