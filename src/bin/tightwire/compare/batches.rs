//! What a stream carries when its sender flushes only now and then.
//!
//! Our codecs frame each message, so a batch changes nothing for them. A peer takes a batch in one
//! write, which saves it all but one flush, and needs something to tell the messages apart.

use std::num::NonZeroUsize;

use anyhow::Result;

use super::coders::{Coder, Setting};
use crate::framing::Framing;

pub struct Load<'a> {
    pub messages: &'a [Vec<u8>],
    /// `None` if each message is flushed.
    batches: Option<Vec<Vec<u8>>>,
}

impl<'a> Load<'a> {
    pub fn new(messages: &'a [Vec<u8>], batch_len: NonZeroUsize) -> Result<Self> {
        // Line feeds cost a peer less than lengths, where they will do.
        let has_line_feeds = messages.iter().any(|message| message.contains(&b'\n'));
        let framing = if has_line_feeds { Framing::Varint } else { Framing::Lines };
        let join = |messages: &[Vec<u8>]| {
            let mut batch = Vec::new();
            messages.iter().try_for_each(|message| framing.put(message, &mut batch)).map(|()| batch)
        };
        let batches =
            (batch_len.get() > 1).then(|| messages.chunks(batch_len.get()).map(join).collect());
        Ok(Self { messages, batches: batches.transpose()? })
    }

    /// What `coder` is given, a call at a time.
    pub fn writes(&self, coder: &Coder, setting: Setting) -> &[Vec<u8>] {
        let is_batched = setting == Setting::Stream && !matches!(coder, Coder::Ours(_));
        self.batches.as_deref().filter(|_| is_batched).unwrap_or(self.messages)
    }
}
