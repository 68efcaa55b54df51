//! One deflate stream for subscribers that joined at different times.
//!
//! All that an inflater keeps between messages is its latest 32 KiB of text. So a code serves
//! anyone who holds as much of the stream as its matches reach back, and the stream never starts
//! over. For those who hold less, a message is coded again with a shorter reach. Subscribers whose
//! histories are within a factor of two share one such code, so there are about nine at the most.

use std::collections::VecDeque;

use bytes::Bytes;

use super::{backlog::SubscriberCounts, form::Form};
use crate::algorithm::deflate::{Effort, Encoder, Reach};

/// Histories shorter than this hold too few matches to be worth telling apart.
const MIN_USEFUL_HISTORY: usize = 128;

/// A message in a deflate stream.
#[derive(Debug)]
pub(super) struct DeflateCodes {
    /// The bytes of the stream before this message.
    pub(super) offset: u64,
    codes: Vec<(Reach, Bytes)>,
}

impl DeflateCodes {
    /// The shortest code that stays within `limit`.
    pub(super) fn within(&self, limit: Reach) -> Option<&Bytes> {
        let usable = self.codes.iter().filter(|(reach, _)| reach.is_within(limit));
        usable.map(|(_, code)| code).min_by_key(|code| code.len())
    }

    pub(super) fn shortest_len(&self) -> usize {
        self.codes.iter().map(|(_, code)| code.len()).min().unwrap_or(0)
    }

    pub(super) fn held_len(&self) -> usize {
        self.codes.iter().map(|code| size_of_val(code) + code.1.len()).sum()
    }
}

#[derive(Default)]
pub(super) struct DeflateStream {
    /// `None` while nobody reads the stream.
    encoder: Option<Encoder>,
    offset: u64,
    readers: Vec<Readers>,
}

/// The subscribers that take one form.
struct Readers {
    form: Form,
    limit: Reach,
    /// The offsets at which they joined, the latest first. Only one is kept of those that are more
    /// than a window old.
    joins: VecDeque<u64>,
}

impl DeflateStream {
    /// At least the work of [coding](Self::code) `len` bytes for `counts`, in the given `forms`.
    pub(super) fn cost(
        &self,
        len: usize,
        counts: SubscriberCounts,
        forms: impl Iterator<Item = (Form, Reach)>,
    ) -> usize {
        let joined = forms.filter(|&(form, _)| counts.joined.contains(form)).count();
        Encoder::cost(len).saturating_mul(joined + self.limits(len).count())
    }

    /// Notes who has come and gone since the last message, of those that take one of `forms`.
    pub(super) fn update(
        &mut self,
        counts: SubscriberCounts,
        forms: impl Iterator<Item = (Form, Reach)>,
    ) {
        if self.readers.is_empty() && counts.joined.is_empty() {
            return;
        }
        self.readers.retain(|readers| counts.present.contains(readers.form));
        let has_joined = |form| counts.joined.contains(form) && counts.present.contains(form);
        for (form, limit) in forms.filter(|&(form, _)| has_joined(form)) {
            match self.readers.iter_mut().find(|readers| readers.form == form) {
                Some(readers) if readers.joins.front() == Some(&self.offset) => {}
                Some(readers) => readers.joins.push_front(self.offset),
                None => self.readers.push(Readers { form, limit, joins: [self.offset].into() }),
            }
        }
        for Readers { limit, joins, .. } in &mut self.readers {
            let recent = joins.partition_point(|join| self.offset - join < limit.history as u64);
            joins.truncate(recent + 1);
        }
        self.encoder.take_if(|_| self.readers.is_empty());
    }

    /// Codes `text` for all who read the stream, if any do.
    pub(super) fn code(&mut self, text: &[u8]) -> Option<DeflateCodes> {
        let limits: Vec<_> = self.limits(text.len()).collect();
        limits.first()?;
        let encoder = self.encoder.get_or_insert_with(|| Encoder::new(Effort::Thorough));
        let mut codes = encoder.encode_each(text, &limits);
        codes.dedup();
        let exact = |(reach, code): (Reach, Vec<u8>)| (reach, code.into_boxed_slice().into());
        let offset = self.offset;
        self.offset += text.len() as u64;
        Some(DeflateCodes { offset, codes: codes.into_iter().map(exact).collect() })
    }

    /// Makes later codes refer to nothing before, since the readers were sent other text.
    pub(super) fn forget(&mut self) {
        self.readers.iter_mut().for_each(|readers| readers.joins = [self.offset].into());
    }

    /// The reach of each code that a message of `len` bytes needs.
    fn limits(&self, len: usize) -> impl Iterator<Item = Reach> {
        // The longer a message is, the less it matters what came before it.
        let class = move |history: usize| (history + len / 2 + MIN_USEFUL_HISTORY).ilog2();
        self.readers.iter().flat_map(move |Readers { limit, joins, .. }| {
            let mut last_class = None;
            let held = joins.iter().map(|join| (self.offset - join).min(limit.history as u64));
            held.map(|history| Reach { history: history as usize, ..*limit }).filter(move |reach| {
                last_class.replace(class(reach.history)) != Some(class(reach.history))
            })
        })
    }
}
