//! Messages as server-sent events (HTML, section 9.2).

use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;

use super::{
    backlog::SubscriberCounts,
    deflate_stream::{DeflateCodes, DeflateStream},
    form::Form,
};
use crate::algorithm::deflate::Reach;

const PLAIN: Form = Form::Events { is_gzip: false };
const GZIP: Form = Form::Events { is_gzip: true };
/// Each line of a message gains this field's name and a line feed.
const DATA: &str = "data:";

/// A message as an event.
#[derive(Debug)]
pub(super) struct Event {
    pub(super) text: Bytes,
    pub(super) crc: crc32fast::Hasher,
    /// `None` for a secret, or if nobody takes gzip.
    pub(super) codes: Option<DeflateCodes>,
}

impl Event {
    pub(super) fn held_len(&self) -> usize {
        self.text.len() + self.codes.as_ref().map_or(0, DeflateCodes::held_len)
    }
}

/// The publisher's side: it frames and compresses each message once.
#[derive(Default)]
pub(super) struct EventWriter(DeflateStream);

impl EventWriter {
    pub(super) fn cost(&self, message: &[u8], counts: SubscriberCounts) -> usize {
        if !counts.present.contains(PLAIN) && !counts.present.contains(GZIP) {
            return 0;
        }
        // A long message is long work whatever it holds, so its lines need no counting.
        let counted = &message[..message.len().min(1 << 20)];
        let lines = memchr::memchr2_iter(b'\n', b'\r', counted).count();
        let len = message.len() + (lines + 1) * (DATA.len() + 1);
        self.0.cost(len, counts, [(GZIP, Reach::WHOLE_WINDOW)].into_iter()).saturating_add(len)
    }

    pub(super) fn code(
        &mut self,
        message: &[u8],
        is_secret: bool,
        counts: SubscriberCounts,
    ) -> Option<Box<Event>> {
        self.0.update(counts, [(GZIP, Reach::WHOLE_WINDOW)].into_iter());
        if !counts.present.contains(PLAIN) && !counts.present.contains(GZIP) {
            return None;
        }
        let (text, mut crc) = (Bytes::from(frame(message)), crc32fast::Hasher::new());
        crc.update(&text);
        // In gzip even stored text enters the window, so no later match may reach over a secret.
        if is_secret {
            self.0.forget();
        }
        let codes = if is_secret { None } else { self.0.code(&text) };
        Some(Box::new(Event { text, crc, codes }))
    }
}

/// Every line of a message is data, so no message can set a field or end its event early.
fn frame(message: &[u8]) -> String {
    let Ok(text) = str::from_utf8(message) else {
        return format!("event:base64\n{DATA}{}\n\n", STANDARD.encode(message));
    };
    let mut event = String::with_capacity(text.len() + DATA.len() + 2);
    for line in text.split("\r\n").flat_map(|lines| lines.split(['\n', '\r'])) {
        // A reader drops one space after the colon.
        event.extend([DATA, if line.starts_with(' ') { " " } else { "" }, line, "\n"]);
    }
    event + "\n"
}
