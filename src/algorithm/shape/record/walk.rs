//! The walk through one record, the same for encoder and decoder.
//!
//! It codes the length, and then spans and bytes in turn. Two pointers guess at them: the reference
//! stays at the same offset of its record, and the *repeat* goes wherever the last few bytes were
//! seen before, which serves records whose parts vary in length.

use super::{
    Records,
    columns::{Column, PREDICTORS},
    kinds::{Lineage, fitted},
    spans::Span,
};
use crate::algorithm::{
    mixing::{
        history::{History, START, Window},
        kernel::Kernel,
    },
    shape::{
        coder::{Coder, FieldSide},
        keys::key,
    },
};

/// Lengths below this take two choices.
const SHORT_LEN: usize = 15 * 16;
/// A repeat that has matched this many bytes is not given up for another.
pub(super) const TRUSTED_LEN: u32 = 8;
/// Of every 256 records, this many try out discriminants for kinds that are well known.
const TRYING_RECORDS: u32 = 32;

/// How well a pointer has been guessing.
#[derive(Clone, Copy)]
pub(super) struct Trust {
    /// How many bytes before it agree with the record.
    pub(super) matched: u32,
    /// Whether each of its latest guesses outside spans was right, the latest lowest.
    pub(super) hits: u32,
}

impl Trust {
    #[inline(always)]
    pub(super) fn learn(&mut self, hit: bool) {
        *self = Self {
            matched: (self.matched + 1) * u32::from(hit),
            hits: self.hits << 1 | u32::from(hit),
        };
    }
}

#[derive(Clone, Copy)]
pub(super) struct Repeat {
    pub(super) position: usize,
    pub(super) trust: Trust,
    /// How many of the matched bytes were hard to predict when they were first seen.
    pub(super) hard_matched: u32,
}

/// Where a piece stands in its record.
#[derive(Clone, Copy)]
pub(super) struct Piece {
    pub(super) root: u32,
    /// The length of every piece but the last.
    pub(super) full_len: usize,
    /// The repeat as the piece before left it.
    pub(super) repeat: Option<Repeat>,
}

pub(super) struct Walk<'a, K, S> {
    pub(super) coder: Coder<'a, K, S>,
    pub(super) history: &'a mut History,
    pub(super) records: &'a mut Records,
    pub(super) kind: Lineage,
    /// Where the previous record starts, of whatever kind. In a later piece, where the repeat was.
    pub(super) previous: usize,
    /// A pseudo-random byte for each piece, by which some are sampled. A fixed period could coincide
    /// with that of the traffic.
    pub(super) lot: u32,
    /// How many bytes have been coded.
    pub(super) offset: usize,
    /// The last eight of them, the latest lowest.
    pub(super) recent: u64,
    pub(super) reference_trust: Trust,
    /// How many of the reference's spans have broken since one held.
    pub(super) breaks: u32,
    pub(super) repeat: Repeat,
    /// What each predictor carries into the next byte.
    pub(super) carries: [i32; PREDICTORS],
    /// The predictor of the last byte, if that carries into the next.
    pub(super) carrying: Option<usize>,
    /// A summary of how the last byte was coded.
    pub(super) last_class: u32,
}

impl<'a, 'm, K: Kernel, S: FieldSide<'m>> Walk<'a, K, S> {
    /// Codes one piece. If another follows, this returns the repeat for it.
    #[inline(always)]
    pub(super) fn code_piece(
        mut coder: Coder<'a, K, S>,
        history: &'a mut History,
        records: &'a mut Records,
        Piece { root, full_len, repeat }: Piece,
    ) -> Option<Repeat> {
        let len = code_len(&mut coder, records.recent.kinds, root, full_len);
        history.make_room_for(len);
        let previous = match repeat {
            Some(repeat) => repeat.position,
            None => std::mem::replace(&mut records.recent.start, history.head()),
        };
        let previous = fitted(history, previous, len);
        let mut kind =
            Lineage::new(history, previous, len, records.recent.count % 256 < TRYING_RECORDS);
        kind.enter(key!(RootKind, root) as u32, &mut records.kinds, history);
        let column = records.columns.find_or_insert(key!(Column, kind.id, 0), Column::NEW);
        kind.pass(0, len, column, &mut records.kinds, history);
        let (trust, seed) = (Trust { matched: 0, hits: 0 }, key!(Lot, records.recent.count) as u32);
        let mut walk = Self {
            coder,
            history,
            records,
            kind,
            previous,
            lot: seed.wrapping_mul(seed) >> 24,
            offset: 0,
            recent: 0,
            reference_trust: Trust { matched: 1, ..trust },
            breaks: 0,
            repeat: repeat.unwrap_or(Repeat { position: previous, trust, hard_matched: 0 }),
            carries: [0; _],
            carrying: None,
            last_class: 0,
        };
        walk.run();
        walk.repeat.trust.matched = walk.repeat.trust.matched.min(u16::MAX.into());
        (len == full_len).then_some(walk.repeat)
    }

    #[inline(always)]
    fn run(&mut self) {
        let Lineage { start, len, .. } = self.kind;
        let mut end = len - self.records.recent.checksum.len_in(len);
        while self.offset < len {
            if self.coder.side.has_failed() {
                return;
            }
            if self.offset == end {
                self.code_checksum();
                end = len;
                continue;
            }
            let span = self.code_span(end);
            if span != Span::Full && self.offset < end {
                self.code_byte(span == Span::Broke);
            }
        }
        let Records { kinds, columns, recent } = self.records;
        self.kind.finish(kinds, columns, self.history);
        if self.kind.has_same_len {
            recent.checksum.seek(self.history, start, self.kind.reference, len);
        }
        recent.kinds =
            [key!(KindAndLength, self.kind.id, len) as u32, recent.kinds[0], recent.kinds[1]];
        recent.count = recent.count.wrapping_add(1);
    }

    /// Codes whether the rest of the record is the CRC that is expected, and passes it if so.
    #[inline(always)]
    fn code_checksum(&mut self) {
        let Lineage { id, start, reference, len, has_same_len, .. } = self.kind;
        let checksum = &mut self.records.recent.checksum;
        let mut window: Window = [0; _];
        window[..4].copy_from_slice(&checksum.trailer(self.history, start, reference, len));
        let keys = [key!(ChecksumByLength, has_same_len), key!(ChecksumByKind, id, has_same_len)];
        let rest_len = len - self.offset;
        let is_right = self.coder.flag(keys, self.coder.side.agreement(&window) >= rest_len);
        checksum.learn(is_right);
        if is_right {
            self.coder.side.pass_span(&window, rest_len);
            window[..rest_len].iter().for_each(|&byte| self.history.push(byte, true));
            self.offset = len;
        }
    }

    /// Files the newest position in the index, and moves the repeat to any better match there.
    #[inline(always)]
    pub(super) fn search(&mut self) {
        let (history, repeat, recent) = (&mut *self.history, &mut self.repeat, self.recent);
        let short = history.exchange(key!(ShortRepeat, recent & 0xff_ffff));
        // If three bytes are new then so are eight, and the entry for those three will do.
        let long = short.and_then(|_| history.exchange(key!(LongRepeat, recent, recent >> 32)));
        if repeat.trust.matched >= TRUSTED_LEN {
            return;
        }
        for (candidate, min_len) in [(long, 8), (short, 3)] {
            let in_range = START..START + history.capacity();
            let Some(position) =
                candidate.filter(|at| *at != history.head() && in_range.contains(at))
            else {
                continue;
            };
            let matched = history.agreement(position, recent);
            if matched > repeat.trust.matched && matched as usize >= self.offset.min(min_len) {
                repeat.hard_matched *= u32::from(position == repeat.position);
                (repeat.position, repeat.trust.matched) = (position, matched);
            }
        }
    }
}

/// Codes a record's length, by the `kinds` of the three before it.
#[inline(always)]
fn code_len<'m, K: Kernel, S: FieldSide<'m>>(
    coder: &mut Coder<'_, K, S>,
    kinds: [u32; 3],
    root: u32,
    max_len: usize,
) -> usize {
    let keys = [
        key!(LengthByRoot, root),
        key!(LengthByKind, kinds[0]),
        key!(LengthByKinds, kinds[0], kinds[1], kinds[2]),
    ];
    let len = coder.side.rest().len().min(max_len);
    let first = coder.choice(keys, 0, len.min(SHORT_LEN) / 16).lane;
    let (high, nibbles) = if 16 * first < SHORT_LEN { (16 * first, 1) } else { (0, 3) };
    let len = high + coder.nibbles(keys, first as u64, nibbles, len as u64) as usize;
    if len > max_len {
        coder.side.reject();
    }
    len.min(max_len)
}
