//! async-nats's message types as a [`Message`].

use async_nats::{HeaderMap, jetstream, message::OutboundMessage};
use bytes::Bytes;

use crate::queue::Message;

/// The header that a [marked](crate::queue::ProducerBuilder::marked) producer adds. A consumer
/// removes it with the envelope.
pub const MARK: &str = "Tightwire";

fn is_marked(headers: Option<&HeaderMap>) -> bool {
    headers.is_some_and(|headers| headers.get(MARK).is_some())
}

fn set_marked(headers: &mut Option<HeaderMap>, marked: bool) {
    if marked {
        headers.get_or_insert_default().insert(MARK, "1");
    } else {
        remove_header(headers, MARK);
    }
}

/// Says whether it was there.
pub(super) fn remove_header(headers: &mut Option<HeaderMap>, unwanted: &str) -> bool {
    let Some(all) = headers.take_if(|headers| headers.get(unwanted).is_some()) else {
        return false;
    };
    // The map has no way to remove a name.
    for (name, values) in all.iter().filter(|(name, _)| AsRef::<str>::as_ref(name) != unwanted) {
        let kept = headers.get_or_insert_default();
        values.iter().for_each(|value| kept.append(name.clone(), value.clone()));
    }
    true
}

/// All three types have the same fields, the last one inside another.
macro_rules! impl_message {
    ($type:ty $(, $inner:ident)?) => {
        impl Message for $type {
            fn topic(&self) -> &str {
                &self$(.$inner)?.subject
            }

            fn payload(&self) -> &[u8] {
                &self$(.$inner)?.payload
            }

            fn set_payload(&mut self, payload: Bytes) {
                self$(.$inner)?.payload = payload;
            }

            fn is_marked(&self) -> Option<bool> {
                Some(is_marked(self$(.$inner)?.headers.as_ref()))
            }

            fn set_marked(&mut self, marked: bool) {
                set_marked(&mut self$(.$inner)?.headers, marked);
            }
        }
    };
}

impl_message!(OutboundMessage);
impl_message!(async_nats::Message);
impl_message!(jetstream::Message, message);
