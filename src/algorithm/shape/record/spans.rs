//! A *span* is a stretch under one of the pointers that is expected to come again. One flag says
//! that all of it does, or else an offset says where it breaks.

use super::{
    kinds::PLACES,
    walk::{Trust, Walk},
};
use crate::algorithm::{
    matching::common_prefix_len,
    mixing::{
        history::{MAX_SPAN, Window, read},
        kernel::{Kernel, LANES},
    },
    shape::{coder::FieldSide, keys::key},
};

/// A repeat that has matched this many bytes, one of them hard, is followed through hard bytes too.
const COPY_EVIDENCE: u32 = 6;
/// A pointer that has matched this many bytes is in step.
const EVIDENCE: u32 = 3;
/// After this many broken spans, the reference is taken to be out of step.
const MAX_BREAKS: u32 = 2;
/// An offset's last lane means "at least this much further".
const OFFSET_STRIDE: usize = LANES - 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Span {
    /// There was none, or it held and a hard byte follows.
    Passed,
    /// It held and was as long as a span can be, so another may follow at once.
    Full,
    /// The next byte is known to differ from the span's.
    Broke,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    /// The easy bytes under the reference.
    Reference,
    /// The easy bytes under the repeat.
    Repeat,
    /// All bytes under the repeat.
    Copy,
}

/// A span that is about to be coded.
struct Proposal {
    source: Source,
    position: usize,
    len: usize,
    trust: Trust,
    /// Where the pointer is that does not lead.
    other: usize,
}

impl<'m, K: Kernel, S: FieldSide<'m>> Walk<'_, K, S> {
    /// Codes a span that stops at or before the offset `end`, if there is one.
    #[inline(always)]
    pub(super) fn code_span(&mut self, end: usize) -> Span {
        let Some(span) = self.propose(end) else { return Span::Passed };
        let window: Window = self.history.read(span.position);
        let agreed = self.coder.side.agreement(&window);
        let holds = self.code_span_flag(&span, &window, agreed >= span.len);
        let right_len = if holds { span.len } else { self.code_offset(&span, agreed) };
        if right_len > 0 {
            self.pass_span(&window, right_len);
        }
        match span.source {
            Source::Reference if !holds => self.breaks += 1,
            Source::Reference if right_len > 1 => self.breaks = 0,
            Source::Copy if !holds => self.repeat.hard_matched = 0,
            _ => {}
        }
        match (holds, right_len) {
            (false, _) => Span::Broke,
            (true, MAX_SPAN) => Span::Full,
            (true, _) => Span::Passed,
        }
    }

    #[inline(always)]
    fn propose(&self, end: usize) -> Option<Proposal> {
        let (reference, repeat) = (self.kind.reference + self.offset, self.repeat);
        let (matched, repeat_matched) = (self.reference_trust.matched, repeat.trust.matched);
        let source = if repeat_matched >= COPY_EVIDENCE && repeat.hard_matched > 0 {
            Source::Copy
        } else if matched >= EVIDENCE
            || self.breaks < MAX_BREAKS && (matched > 0 || repeat_matched < EVIDENCE)
        {
            Source::Reference
        } else {
            Source::Repeat
        };
        let (position, trust, other) = match source {
            Source::Reference => (reference, self.reference_trust, repeat.position),
            _ => (repeat.position, repeat.trust, reference),
        };
        let hard_bits = if source == Source::Copy { 0 } else { self.history.hard_bits(position) };
        if hard_bits & 1 == 1 || self.carrying.is_some() {
            return None;
        }
        // A discriminant is always coded as a byte.
        let discriminant = self.kind.discriminant;
        let is_ahead = self.offset < discriminant && discriminant < PLACES;
        let end = if is_ahead { end.min(discriminant - 1) } else { end };
        let len = ((hard_bits | 1 << MAX_SPAN).trailing_zeros() as usize)
            .min(end - self.offset)
            .min(self.history.distance(position));
        // A lone byte is worth a flag only where the layout is certain.
        let min_len = if source == Source::Reference && self.breaks == 0 { 1 } else { 2 };
        let is_trusted = source == Source::Reference || trust.matched >= EVIDENCE;
        (len >= min_len && is_trusted).then_some(Proposal { source, position, len, trust, other })
    }

    #[inline(always)]
    fn code_span_flag(&mut self, span: &Proposal, window: &Window, holds: bool) -> bool {
        let &Proposal { source, len, trust, other, .. } = span;
        let text = u64::from_le_bytes(read(window, 0)) << (64 - 8 * len.min(8));
        let pointers_agree = window[0] == self.history.byte(other);
        let repeat_matched = self.repeat.trust.matched.min(8);
        let keys = [
            key!(
                SpanByTrust,
                source,
                trust.matched.min(16),
                trust.hits & 15,
                len.ilog2(),
                self.kind.is_known
            ),
            key!(SpanByText, source, len, text, text >> 32),
            key!(SpanByColumn, source, len, self.kind.id, self.offset),
            key!(
                SpanByOtherPointer,
                source,
                len.min(4),
                self.breaks.min(3),
                pointers_agree,
                repeat_matched
            ),
        ];
        self.coder.flag(keys, holds)
    }

    /// Codes how many bytes of a span are right, given that not all are.
    #[inline(always)]
    fn code_offset(&mut self, span: &Proposal, agreed: usize) -> usize {
        let &Proposal { source, position, len, trust, other } = span;
        let mut passed = 0;
        while passed + 1 < len {
            let text = self.history.read::<LANES>(position + passed);
            let in_common = common_prefix_len(&text, &self.history.read::<LANES>(other + passed));
            let keys = [
                key!(
                    OffsetByTrust,
                    source,
                    (len - passed).min(LANES),
                    passed > 0,
                    trust.matched.min(9)
                ),
                key!(OffsetByText, u32::from_le_bytes(read(&text, 0))),
                key!(OffsetByColumn, source, passed, self.kind.id, self.offset),
                key!(OffsetByOtherPointer, source, in_common),
                key!(OffsetByHardBits, source, self.history.hard_bits(position + passed) & 0xff),
            ];
            let lane =
                self.coder.choice(keys, 0, agreed.wrapping_sub(passed).min(OFFSET_STRIDE)).lane;
            passed += lane;
            if lane < OFFSET_STRIDE {
                break;
            }
        }
        // Only damaged input points beyond the span.
        passed.min(len - 1)
    }

    #[inline(always)]
    fn pass_span(&mut self, window: &Window, len: usize) {
        self.coder.side.pass_span(window, len);
        self.history.push_span(window, len);
        self.recent = match len.checked_sub(8) {
            Some(last_eight) => u64::from_be_bytes(read(window, last_eight)),
            None => {
                self.recent << (8 * len) | u64::from_be_bytes(read(window, 0)) >> (64 - 8 * len)
            }
        };
        self.offset += len;
        self.repeat.position += len;

        // Eight right bytes are taken to stand for the whole span.
        let follow = |trust: &mut Trust, position| {
            let agreed = self.history.agreement(position, self.recent);
            let has_kept_up = agreed as usize >= len.min(8);
            trust.matched = if has_kept_up { trust.matched + len as u32 } else { agreed };
            has_kept_up
        };
        follow(&mut self.reference_trust, self.kind.reference + self.offset);
        self.repeat.hard_matched *= u32::from(follow(&mut self.repeat.trust, self.repeat.position));
        (self.carries, self.last_class) = ([0; _], 0);
        let repeat = &mut self.repeat;
        self.history.lengthen_period(&mut repeat.position, &mut repeat.trust.matched);
        self.repeat.position = self.history.wrap(self.repeat.position);
        self.search();
    }
}
