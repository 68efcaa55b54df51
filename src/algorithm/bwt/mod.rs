//! Block sorting, after Lucas Martiniano's ZipZop: Burrows-Wheeler, move-to-front, Huffman.
//!
//! ```text
//! length | row of each chain | symbol count | preamble length | preamble | Huffman codes
//! ```
//!
//! The numbers are LEB128. A message alone that is longer than a block is several of these.

mod front;
mod huffman;
mod preamble;
mod ranks;
mod short_sort;
mod tables;
#[cfg(test)]
mod tests;
mod transform;

use std::ops::RangeInclusive;

use self::{
    preamble::Preamble,
    tables::{GROUP_LEN, Plan, Tables},
};
use super::{Compress, Decompress, Mode, Outcome, Params, Setting, Spec, check_len, trim};
use crate::{
    Error, Result,
    entropy::{bits::BitReader, varint},
    work,
};

/// Rows are numbered in 24 bits.
const SIZE_LOGS: RangeInclusive<u8> = 15..=23;
/// The tables of a shorter block take more than it could save.
const MIN_BLOCK_LEN: usize = 32;
/// The bytes for each symbol from which a block counts as repetitive.
const REPETITIVE: usize = 32;
/// The work of a block's own tables, however short it is.
const BLOCK_WORK: usize = 1024;
const USUAL_PREAMBLE_LEN: usize = 128;
const MALFORMED: Error = Error::corrupt("a bwt block is malformed");

pub(super) struct Bwt;

impl Spec for Bwt {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>> {
        Ok(Box::new(Coder::<i32>::new(1 << params.size_log, params.mode)))
    }

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>> {
        Ok(Box::new(Coder::<u32>::new(1 << SIZE_LOGS.end(), params.mode)))
    }

    fn levels(&self) -> Option<Setting<i32>> {
        Some(Setting { range: 1..=9, default: 7 })
    }

    fn default_size_log(&self, level: i32) -> u8 {
        SIZE_LOGS.start() - 1 + level as u8
    }

    /// Symbols, sorted bytes, links and the block itself.
    fn reader_memory(&self, size_log: u8) -> Option<usize> {
        SIZE_LOGS.contains(&size_log).then(|| (2 + 1 + 4 + 1) << size_log)
    }

    /// The buffers follow the blocks.
    fn setup_len(&self, _: &Params) -> usize {
        0
    }

    fn encoding_cost(&self, _: i32) -> usize {
        3 * work::SLOW_BYTE
    }

    fn block_len(&self, size_log: u8) -> usize {
        1 << size_log
    }

    fn declared_len(&self, mut code: &[u8]) -> Option<usize> {
        take_number(&mut code).ok().map(|len| len as usize)
    }

    fn is_parallel(&self) -> bool {
        true
    }
}

/// Buffers for one block. `Index` is a suffix when compressing, and a link when decompressing.
struct Coder<Index> {
    block_len: usize,
    mode: Mode,
    indices: Vec<Index>,
    sorted: Vec<u8>,
    symbols: Vec<u16>,
}

impl<Index> Coder<Index> {
    fn new(block_len: usize, mode: Mode) -> Self {
        Self { block_len, mode, indices: Vec::new(), sorted: Vec::new(), symbols: Vec::new() }
    }

    /// On a stream, a full block is likely to be followed by another.
    fn rest_after(&mut self, len: usize) {
        let is_full = len.is_power_of_two() && SIZE_LOGS.contains(&(len.trailing_zeros() as u8));
        if !is_full || self.mode == Mode::Alone {
            self.free_large_buffers();
        }
    }

    fn free_large_buffers(&mut self) {
        trim(&mut self.indices);
        trim(&mut self.sorted);
        trim(&mut self.symbols);
    }
}

impl Coder<i32> {
    fn encode_block(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let starts = transform::forward(block, &mut self.sorted, &mut self.indices)?;
        let used = ranks::used_bytes(&self.sorted);
        ranks::encode(&self.sorted, &used, &mut self.symbols);
        varint::put(block.len() as u32, out);
        starts.iter().for_each(|&row| varint::put(row as u32, out));
        varint::put(self.symbols.len() as u32, out);
        let start = out.len();
        let plan = Plan::quick(self.symbols.len(), used.len() + 1);
        self.encode_symbols(&used, plan, out)?;
        // Sorting takes nearly all the time of a repetitive block, while the tables are a large
        // share of its size, so a search for better ones is cheap and pays.
        if self.symbols.len() * REPETITIVE < block.len() {
            for plan in plan.alternatives() {
                let best = start..out.len();
                self.encode_symbols(&used, plan, out)?;
                let tried = best.end..out.len();
                out.drain(if tried.len() < best.len() { best } else { tried });
            }
        }
        Ok(())
    }

    fn encode_symbols(&self, used: &[u8], plan: Plan, out: &mut Vec<u8>) -> Result<()> {
        let tables = Tables::fit(&self.symbols, used.len() + 1, plan);
        let mut preamble = Preamble { tables, used: used.to_vec() };
        let mut preamble_code = Vec::with_capacity(USUAL_PREAMBLE_LEN);
        preamble.write(&mut preamble_code)?;
        varint::put(preamble_code.len() as u32, out);
        out.extend_from_slice(&preamble_code);
        preamble.tables.encode(&self.symbols, out);
        Ok(())
    }
}

impl Compress for Coder<i32> {
    fn compress(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        let worth_trying = message.len() >= MIN_BLOCK_LEN;
        if worth_trying {
            message.chunks(self.block_len).try_for_each(|block| self.encode_block(block, out))?;
        }
        self.rest_after(message.len());
        Ok(if worth_trying { Outcome::Coded } else { Outcome::Declined })
    }
}

fn take_number(code: &mut &[u8]) -> Result<u32> {
    varint::take(code)?.ok_or(MALFORMED)
}

impl Coder<u32> {
    fn decode_block(&mut self, len: usize, code: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        let starts = (0..transform::chain_count(len))
            .map(|_| take_number(code))
            .collect::<Result<Vec<_>>>()?;
        let symbol_count = take_number(code)? as usize;
        // Each symbol takes at least a bit, and gives at least a byte.
        if !(1..=len.min(code.len().saturating_mul(8))).contains(&symbol_count)
            || len > self.block_len
        {
            return Err(MALFORMED);
        }
        let preamble_len = take_number(code)? as usize;
        let preamble = code.split_off(..preamble_len).ok_or(MALFORMED)?;
        let Preamble { used, tables } = Preamble::read(preamble, symbol_count.div_ceil(GROUP_LEN))?;
        work::count(BLOCK_WORK + used.len() * tables.lens.len());
        // Each byte in use has a code in every table, which only its occurring pays for.
        if used.len() > len {
            return Err(MALFORMED);
        }

        let mut reader = BitReader::new(code);
        self.symbols.resize(symbol_count, 0);
        tables.decode(&mut reader, &mut self.symbols)?;
        *code = reader.rest().ok_or(MALFORMED)?;
        ranks::decode(&self.symbols, &used, len, &mut self.sorted)?;
        transform::inverse(&self.sorted, &used, &starts, &mut self.indices, out)
    }

    fn decode_blocks(&mut self, mut code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        while !code.is_empty() {
            // A frame is judged by the length that it opens with, so no other may hide behind it.
            if self.mode == Mode::Stream && out.len() > start {
                return Err(MALFORMED);
            }
            let len = take_number(&mut code)? as usize;
            check_len((out.len() - start).saturating_add(len), max_len)?;
            self.decode_block(len, &mut code, out)?;
        }
        Ok(())
    }
}

impl Decompress for Coder<u32> {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.decode_blocks(code, max_len, out).inspect_err(|_| self.free_large_buffers())?;
        self.rest_after(out.len() - start);
        Ok(())
    }

    fn learn(&mut self, block: &[u8]) {
        self.rest_after(block.len());
    }

    fn buffers_len(&self) -> usize {
        4 * self.indices.capacity() + self.sorted.capacity() + 2 * self.symbols.capacity()
    }

    fn end_stream(&mut self) -> Result<()> {
        self.free_large_buffers();
        Ok(())
    }
}
