//! A block is one or more *parts*, each coded in one of four *ways*. It has several only if it was
//! cut out of a longer protobuf message.
//!
//! A reader must learn from a stored block just what its writer did. So the choice of a way depends
//! only on the block and on what both sides know, and is part of the format.

use super::{
    coder::{Coder, Party},
    keys::key,
    text::{is_printable, is_text},
    tree::{Precedent, find_run, is_message},
};
use crate::{
    algorithm::mixing::{
        history::{History, MAX_SPAN},
        kernel::{Kernel, Task, dispatch},
        weights::Learning,
    },
    entropy::range::ONE,
};

/// A block of at least this length may have been cut.
const CUT_LEN: usize = 32 << 10;
/// A shorter part is not searched for a run of fields.
const MIN_SEARCHED_LEN: usize = 1024;
/// How many bytes at the start of a part are counted, to see whether it is mostly text.
const COUNTED_LEN: usize = 4 * MAX_SPAN;
/// A part counts as at most this many hard bytes.
const MAX_WEIGHT: u32 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Way {
    Text,
    /// Text in binary framing, such as MessagePack. It is coded as text.
    Framed,
    Record,
    Tree,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) way: Way,
    pub(super) is_last: bool,
}

impl Header {
    fn lane(self) -> usize {
        self.way as usize + 4 * usize::from(!self.is_last)
    }

    fn of(lane: usize) -> Self {
        Self {
            way: [Way::Text, Way::Framed, Way::Record, Way::Tree][lane % 4],
            is_last: lane & 4 == 0,
        }
    }
}

/// What has been learnt about parts.
#[derive(Clone, Copy)]
pub(super) struct Parts {
    /// The lanes of the latest headers, four bits each, the latest lowest.
    headers: u32,
    /// The chance that a header is the same as the one before.
    sameness: u32,
    /// Decaying counts of the hard bytes in binary parts, and of the printable ones among those.
    hard: u32,
    printable: u32,
    /// How many binary parts there have been, up to 255.
    counted: u8,
    /// Whether so many were printable that text is the better way.
    is_framed: bool,
}

impl Parts {
    pub(super) const NONE: Self = Self {
        headers: 0,
        sameness: ONE / 8 * 7,
        hard: 0,
        printable: 0,
        counted: 0,
        is_framed: false,
    };

    pub(super) fn last_way(&self) -> Way {
        Header::of(self.headers as usize).way
    }

    /// The header and the length of the first part of `rest`, which ends a block of `block_len`.
    pub(super) fn plan(&self, rest: &[u8], block_len: usize) -> (Header, usize) {
        let latest: [Way; 4] =
            std::array::from_fn(|at| Header::of((self.headers >> (4 * at)) as usize).way);
        let precedent = match latest {
            [Way::Tree, ..] => Precedent::Message,
            _ if latest.iter().all(|&way| matches!(way, Way::Framed | Way::Record)) => {
                Precedent::Bytes
            }
            _ => Precedent::None,
        };
        // Testing what is left of a block again and again could take quadratic time.
        let is_whole = rest.len() == block_len;
        if is_whole && is_message(rest, precedent) {
            return (Header { way: Way::Tree, is_last: true }, rest.len());
        }
        if is_whole && is_text(rest) && (rest.len() >= 8 || latest[0] != Way::Record) {
            return (Header { way: Way::Text, is_last: true }, rest.len());
        }
        let may_be_cut =
            rest.len() >= MIN_SEARCHED_LEN && (block_len >= CUT_LEN || latest.contains(&Way::Tree));
        let (way, len) = match may_be_cut.then(|| find_run(rest)).flatten() {
            Some(run) if run.start == 0 => (Way::Tree, run.end),
            Some(run) => (Way::Record, run.start),
            None if self.is_framed || self.hard == 0 && is_mostly_printable(rest) => {
                (Way::Framed, rest.len())
            }
            None => (Way::Record, rest.len()),
        };
        (Header { way, is_last: len == rest.len() }, len)
    }

    #[inline]
    pub(super) fn code_header<'m>(
        &mut self,
        weights: Learning<'_>,
        party: &mut impl Party<'m>,
        header: Header,
    ) -> Header {
        let last = self.headers as usize % 16;
        let is_same = party.code_flag(self.sameness, header.lane() == last);
        let lane = if is_same {
            last
        } else {
            dispatch(NewHeader { weights, party, headers: self.headers, header })
        };
        let target = if is_same { ONE - 64 } else { 2048 };
        self.sameness = (15 * self.sameness + target) / 16;
        self.headers = self.headers << 4 | (lane % 8) as u32;
        Header::of(lane)
    }

    /// Counts the hard bytes of a binary part, which the history holds from `start` on.
    pub(super) fn count_hard_bytes(&mut self, history: &History, start: usize) {
        // Once the counts have settled far from the thresholds, a sample keeps them current.
        self.counted = self.counted.saturating_add(1);
        if self.counted == u8::MAX && 2 * self.printable < self.hard && key!(Draw, start) >> 29 != 0
        {
            return;
        }
        let end = history.head().min(start + COUNTED_LEN);
        let (mut hard, mut printable) = (0, 0);
        for at in (start..end).step_by(MAX_SPAN) {
            let mut bits = history.hard_bits(at) & ((1 << (end - at).min(MAX_SPAN)) - 1);
            hard += bits.count_ones();
            while bits != 0 {
                printable +=
                    u32::from(is_printable(history.byte(at + bits.trailing_zeros() as usize)));
                bits &= bits - 1;
            }
        }
        // A few long lines of text among short records must not outweigh them.
        let weight = 64 * MAX_WEIGHT / hard.max(MAX_WEIGHT);
        self.hard += weight * hard;
        self.printable += weight * printable;
        (self.hard, self.printable) =
            (self.hard - self.hard / 64, self.printable - self.printable / 64);
        // Random bytes give 38%. Changing ways is dear, so there are two thresholds.
        self.is_framed = 100 * self.printable > if self.is_framed { 58 } else { 70 } * self.hard;
    }
}

fn is_mostly_printable(bytes: &[u8]) -> bool {
    10 * bytes.iter().filter(|&&byte| is_printable(byte)).count() as u64 > 7 * bytes.len() as u64
}

struct NewHeader<'a, 'w, P> {
    weights: Learning<'w>,
    party: &'a mut P,
    headers: u32,
    header: Header,
}

impl<'m, P: Party<'m>> Task for NewHeader<'_, '_, P> {
    type Output = usize;

    #[inline(always)]
    fn run<K: Kernel>(mut self, kernel: K) -> usize {
        let keys =
            [key!(HeaderByLast, self.headers & 0xf), key!(HeaderByLastThree, self.headers & 0xfff)];
        let mut coder = Coder { kernel, weights: self.weights.reborrow(), party: self.party };
        coder.choice(keys, 0, self.header.lane()).lane
    }
}
