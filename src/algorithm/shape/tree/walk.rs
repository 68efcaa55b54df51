//! The walk through one tree, the same for encoder and decoder.

use super::{
    Trees,
    tags::Step,
    values::Occurrence,
    wire::{take_field, varint},
};
use crate::algorithm::{
    mixing::{history::History, kernel::Kernel},
    shape::{
        coder::{Coder, FieldSide},
        record::Records,
    },
};

/// At most this many nested messages are open at once. A deeper one is coded as a string.
pub(super) const MAX_DEPTH: usize = 16;

/// A message that is open.
#[derive(Clone, Copy, Default)]
pub(super) struct Level<'m> {
    /// The hash of the field numbers that lead to it.
    pub(super) path: u32,
    /// The number of its latest field, or 0.
    pub(super) previous: u32,
    /// The hash of the value that says what it is about: its own, or else its parent's.
    pub(super) key: u32,
    has_own_key: bool,
    /// What an encoder has still to code of it.
    rest: &'m [u8],
    /// Where it starts in a decoder's output.
    out_start: usize,
    /// Where the pointer waits, if the message that it follows has no such field.
    waiting: Option<Waiting>,
}

#[derive(Clone, Copy)]
struct Waiting {
    pointer: u32,
    jumps: u32,
}

pub(super) struct Walk<'a, K, S> {
    pub(super) coder: Coder<'a, K, S>,
    pub(super) history: &'a mut History,
    pub(super) trees: &'a mut Trees,
    pub(super) records: &'a mut Records,
    /// The token that is expected next.
    pub(super) pointer: usize,
    /// How often the pointer has moved to another copy of a value.
    pub(super) jumps: u32,
    /// The numbers of the latest tags, six bits apart, the latest lowest.
    pub(super) tags: u32,
}

impl<'a, 'm, K: Kernel, S: FieldSide<'m>> Walk<'a, K, S> {
    #[inline(always)]
    pub(super) fn new(
        coder: Coder<'a, K, S>,
        history: &'a mut History,
        trees: &'a mut Trees,
        records: &'a mut Records,
    ) -> Self {
        history.make_room();
        let pointer = std::mem::replace(&mut trees.recent.start, history.head());
        Self { coder, history, trees, records, pointer, jumps: 0, tags: 0 }
    }

    #[inline(always)]
    pub(super) fn run(&mut self) {
        let mut level = Level { rest: self.coder.side.rest(), ..Level::default() };
        let (mut parents, mut depth) = ([Level::default(); MAX_DEPTH], 0);
        while !self.coder.side.has_failed() {
            let parsed = if S::IS_ENCODER { take_field(&mut level.rest) } else { None };
            let parsed = parsed.unwrap_or_default();
            match self.code_tag(&level, parsed, depth < MAX_DEPTH) {
                Step::End => {
                    let Some(parent_depth) = depth.checked_sub(1) else { return };
                    self.close_length(level.out_start);
                    self.resume(level.waiting);
                    (level, depth) = (parents[parent_depth], parent_depth);
                }
                Step::Nested { number, path, expected, is_aligned } => {
                    let Some(parent) = parents.get_mut(depth) else {
                        return self.coder.side.reject();
                    };
                    (*parent, depth) = (Level { previous: number, ..level }, depth + 1);
                    let (waiting, out_start) =
                        (self.follow(expected, is_aligned), self.open_length());
                    level = Level {
                        path,
                        previous: 0,
                        has_own_key: false,
                        rest: parsed.bytes,
                        out_start,
                        waiting,
                        ..level
                    };
                }
                Step::Leaf(leaf) => {
                    let waiting = self.follow(leaf.expected, leaf.is_aligned);
                    let informative = self.code_value(&Occurrence { leaf, parsed, key: level.key });
                    self.resume(waiting);
                    level.previous = leaf.tag.number();
                    let may_be_key =
                        !level.has_own_key && self.trees.fields[leaf.slot].may_be_key();
                    if let Some(hash) = informative.filter(|_| may_be_key) {
                        (level.key, level.has_own_key) = (hash, true);
                    }
                }
            }
        }
    }

    /// Moves the pointer into a field. Returns where it left, if its own message lacks the field.
    #[inline(always)]
    fn follow(&mut self, expected: Option<usize>, is_aligned: bool) -> Option<Waiting> {
        let waiting = Waiting { pointer: self.pointer as u32, jumps: self.jumps };
        self.pointer = expected.unwrap_or(self.pointer);
        (!is_aligned).then_some(waiting)
    }

    /// Brings the pointer back from a field that it lacked, unless it has found a better place.
    #[inline(always)]
    fn resume(&mut self, waiting: Option<Waiting>) {
        if let Some(waiting) = waiting.filter(|waiting| waiting.jumps == self.jumps) {
            self.pointer = waiting.pointer as usize;
        }
    }

    /// Leaves a byte of a decoder's output for a length, and returns where the content starts.
    #[inline(always)]
    pub(super) fn open_length(&mut self) -> usize {
        self.coder.side.emit(&[0]);
        self.coder.side.output().map_or(0, |out| out.len())
    }

    /// Writes the length of all that has been output since `start`, and returns it.
    #[inline(always)]
    pub(super) fn close_length(&mut self, start: usize) -> Option<usize> {
        let out = self.coder.side.output()?;
        let len = out.len() - start;
        match u8::try_from(len) {
            Ok(short @ ..0x80) => out[start - 1] = short,
            _ => write_long_length(out, start),
        }
        Some(len)
    }
}

#[inline(never)]
fn write_long_length(out: &mut Vec<u8>, start: usize) {
    let (bytes, len) = varint((out.len() - start) as u64);
    out.splice(start - 1..start, bytes[..len].iter().copied());
}
