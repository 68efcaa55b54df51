//! The files in `tests/data/golden/websocket`: the payloads of one direction of a connection.
//!
//! They carry the messages of version 1's files, as text where those are UTF-8. Every third is on
//! the private lane, the fourth is stored, and the shared lane starts over half way.

use tightwire::wire::websocket::{Decompressor, Invitation};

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

#[test]
fn the_handshake_of_version_2_is_still_written_and_read_the_same() {
    let file = String::from_utf8(data("golden/websocket_v2/handshake.txt")).unwrap();
    let (lines, invitation) =
        (Vec::from_iter(file.lines()), Invitation::new(0x0123_4567_89ab_cdef));
    for (own, offer) in [(&[][..], lines[0]), (&["chat", "token"], lines[1])] {
        assert_eq!(invitation.offer(own).join(", "), offer);
        assert_eq!(Invitation::find(offer.split(", ")).as_ref(), Some(&invitation));
    }
    for (chosen, greeting) in [(None, lines[2]), (Some("chat"), lines[3])] {
        assert_eq!(invitation.greeting(chosen), greeting);
        assert_eq!(invitation.read_greeting(greeting.as_bytes()).unwrap().protocol, chosen);
        assert_eq!(Invitation::new(1).read_greeting(greeting.as_bytes()), None);
    }
}
