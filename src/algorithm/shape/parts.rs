//! A block is one or more *parts*, each coded in one of four *ways*. It has several if a run of
//! protobuf's fields is found inside it, as in a block that was cut out of a longer message.
//!
//! A reader must learn from a stored block just what its writer did. So the choice of a way depends
//! only on the block and on what both sides know, and is part of the format.

use super::{
    coder::{Coder, FieldSide},
    framing::Framing,
    keys::key,
    text::is_text,
    tree::{Precedent, find_run, is_message},
};
use crate::{
    algorithm::mixing::{
        kernel::{Kernel, Task, dispatch},
        weights::Learning,
    },
    entropy::range::ONE,
};

/// A block of at least this length may have been cut.
const CUT_LEN: usize = 32 << 10;
/// A shorter part is not searched for a run of fields.
const MIN_SEARCHED_LEN: usize = 1024;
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
    pub(super) framing: Framing,
}

impl Parts {
    pub(super) const NONE: Self =
        Self { headers: 0, sameness: ONE / 8 * 7, framing: Framing::UNKNOWN };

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
            None if self.framing.holds_text(rest) => (Way::Framed, rest.len()),
            None => (Way::Record, rest.len()),
        };
        (Header { way, is_last: len == rest.len() }, len)
    }

    #[inline]
    pub(super) fn code_header<'m>(
        &mut self,
        weights: Learning<'_>,
        side: &mut impl FieldSide<'m>,
        header: Header,
    ) -> Header {
        let last = self.headers as usize % 16;
        let is_same = side.code_flag(self.sameness, header.lane() == last);
        let lane = if is_same {
            last
        } else {
            dispatch(NewHeader { weights, side, headers: self.headers, header })
        };
        let target = if is_same { ONE - 64 } else { 2048 };
        self.sameness = (15 * self.sameness + target) / 16;
        self.headers = self.headers << 4 | (lane % 8) as u32;
        Header::of(lane)
    }
}

struct NewHeader<'a, 'w, S> {
    weights: Learning<'w>,
    side: &'a mut S,
    headers: u32,
    header: Header,
}

impl<'m, S: FieldSide<'m>> Task for NewHeader<'_, '_, S> {
    type Output = usize;

    #[inline(always)]
    fn run<K: Kernel>(mut self, kernel: K) -> usize {
        let keys =
            [key!(HeaderByLast, self.headers & 0xf), key!(HeaderByLastThree, self.headers & 0xfff)];
        let mut coder = Coder { kernel, weights: self.weights.reborrow(), side: self.side };
        coder.choice(keys, 0, self.header.lane()).lane
    }
}
