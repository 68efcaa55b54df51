//! The Burrows-Wheeler transform and its inverse.
//!
//! The sorted rows include the empty suffix as row 0. The transformed text leaves out the byte of
//! the whole block's row, which has none before it.

use libsais::{BwtConstruction, bwt::AuxIndicesSamplingRate};

use super::short_sort;
use crate::{Error, Result};

/// The inverse follows this many chains at once, so that their cache misses overlap.
pub(super) const MAX_CHAINS: usize = 16;
/// A shorter chain is not worth the bytes that say where it starts.
const MIN_CHAIN_LEN: usize = 1 << 15;
/// Bytes gathered from each chain before they are stored. Chains are a power of two apart, and
/// storing their bytes one by one would have them fight over a single cache set.
const TILE_LEN: usize = 64;

fn chain_len(block_len: usize) -> usize {
    block_len.div_ceil(MAX_CHAINS).next_power_of_two().max(MIN_CHAIN_LEN)
}

pub(super) fn chain_count(block_len: usize) -> usize {
    block_len.div_ceil(chain_len(block_len))
}

/// Fills `sorted`, and returns the row at which each chain starts. The first is the primary index.
pub(super) fn forward(
    block: &[u8],
    sorted: &mut Vec<u8>,
    scratch: &mut Vec<i32>,
) -> Result<Vec<i32>> {
    sorted.resize(block.len(), 0);
    if let Some(primary) = short_sort::transform(block, sorted, scratch) {
        return Ok(vec![primary]);
    }
    scratch.resize(block.len(), 0);
    let mut starts = vec![0; chain_count(block.len())];
    BwtConstruction::for_text(block)
        .in_borrowed_buffer(sorted)
        .with_borrowed_temporary_array_buffer(scratch)
        .single_threaded()
        .with_aux_indices_in_buffer(
            AuxIndicesSamplingRate::new(chain_len(block.len()) as i32),
            &mut starts,
        )
        .run()
        .map_err(|error| Error::Backend { reason: error.to_string() })?;
    Ok(starts)
}

/// Appends the block behind `sorted`, which is shorter than 2^24 bytes, all of them in the
/// ascending list `used`.
pub(super) fn inverse(
    sorted: &[u8],
    used: &[u8],
    starts: &[u32],
    links: &mut Vec<u32>,
    out: &mut Vec<u8>,
) -> Result<()> {
    const BAD_INDEX: Error = Error::corrupt("a bwt index does not fit its block");
    if starts.iter().any(|&row| row == 0 || row as usize > sorted.len()) {
        return Err(BAD_INDEX);
    }
    link_rows(sorted, used, starts[0] as usize, links);

    let start = out.len();
    out.resize(start + sorted.len(), 0);
    if let [primary] = *starts {
        let follow = |row: u32, byte: &mut u8| {
            let link = links[row as usize];
            *byte = link as u8;
            link >> 8
        };
        let last_row = out[start..].iter_mut().fold(primary, follow);
        return if last_row == 0 { Ok(()) } else { Err(BAD_INDEX) };
    }
    let mut chains: Vec<&mut [u8]> = out[start..].chunks_mut(chain_len(sorted.len())).collect();
    let mut rows = starts.to_vec();
    let mut tile = [[0; TILE_LEN]; MAX_CHAINS];
    // The last chain may be shorter, and drops out first.
    while let Some(shortest) = chains.last().map(|chain| chain.len()) {
        let steps = shortest.min(TILE_LEN);
        for step in 0..steps {
            for (row, gathered) in rows[..chains.len()].iter_mut().zip(&mut tile) {
                let link = links[*row as usize];
                (*row, gathered[step]) = (link >> 8, link as u8);
            }
        }
        for (chain, gathered) in chains.iter_mut().zip(&tile) {
            let (filled, rest) = std::mem::take(chain).split_at_mut(steps);
            filled.copy_from_slice(&gathered[..steps]);
            *chain = rest;
        }
        chains.retain(|chain| !chain.is_empty());
    }
    // Each chain must arrive where the next began, and the last at the empty suffix.
    if rows.iter().eq(starts[1..].iter().chain(&[0])) { Ok(()) } else { Err(BAD_INDEX) }
}

/// For each row: the row of the suffix that is one byte shorter, above the row's first byte.
fn link_rows(sorted: &[u8], used: &[u8], primary: usize, links: &mut Vec<u32>) {
    // Runs are long here, so one set of counters would wait on its own last update.
    let mut counts = [[0u32; 256]; 4];
    let (quads, rest) = sorted.as_chunks::<4>();
    let mut count = |bytes: &[u8]| {
        bytes.iter().zip(&mut counts).for_each(|(&byte, counts)| counts[usize::from(byte)] += 1);
    };
    quads.iter().for_each(|quad| count(quad));
    count(rest);
    let (mut next_row, mut total) = ([0; 256], 1);
    for byte in used.iter().map(|&byte| usize::from(byte)) {
        next_row[byte] = total;
        total += counts.iter().map(|counts| counts[byte]).sum::<u32>();
    }

    // A chain that reaches the empty suffix too early falls into one more row, and stays there.
    let dead_end = sorted.len() + 1;
    links.resize(dead_end + 1, 0);
    (links[0], links[dead_end]) = ((dead_end as u32) << 8, (dead_end as u32) << 8);
    let (before, after) = sorted.split_at(primary);
    for (part, first_row) in [(before, 0), (after, primary as u32 + 1)] {
        for (row, &byte) in (first_row..).zip(part) {
            let slot = &mut next_row[usize::from(byte)];
            links[*slot as usize] = row << 8 | u32::from(byte);
            *slot += 1;
        }
    }
}
