//! Telling random characters from the rest, by counting classes of bytes in a window.

use crate::algorithm::quick::{
    alphabets::{BASE64, BASE64_URL, BYTES, LOWER_HEX, Run, UPPER_HEX},
    kernel::{Kernel, WINDOW},
    words::{digits, first_bits},
};

pub(super) const MIN_LEN: usize = 4;
const MIN_BYTES_LEN: usize = 8;
const MIN_HEX_LEN: usize = 8;
const MIN_BASE64_LEN: usize = 16;

/// The run of hex or base64 characters at the start of `ahead`, of at most `room`, if they look
/// random.
///
/// `resumes` says that a run has just ended, so that less evidence is needed.
#[inline(always)]
pub(super) fn text(
    kernel: impl Kernel,
    ahead: &[u8; WINDOW],
    room: usize,
    resumes: bool,
) -> Option<Run> {
    let (digits, upper) = (digits(kernel, ahead), kernel.within(ahead, [b'A'..=b'Z']));
    // A quick way out: most long words are numbers, or have no digit and no capital after their
    // start.
    if !resumes && (digits & 0xfff == 0xfff || (digits | upper) & 0xfe == 0) {
        return None;
    }
    let len_of = |others: u64| ((digits | others).trailing_ones() as usize).min(room);
    let lower = kernel.within(ahead, [b'a'..=b'z']);
    let standard = len_of(lower | upper | kernel.within(ahead, [b'+'..=b'+', b'/'..=b'/']));
    let url = len_of(lower | upper | kernel.within(ahead, [b'-'..=b'-', b'_'..=b'_']));
    let (alphabet, len) = if url > standard { (BASE64_URL, url) } else { (BASE64, standard) };
    let count = |bits: u64| (bits & first_bits(len)).count_ones() as usize;
    // Random letters change case at about every third character, and identifiers only between
    // words.
    let changes = count(lower & upper << 1 | upper & lower << 1);
    if len >= MIN_BASE64_LEN && 7 * changes >= len && 5 * count(upper) >= len {
        return Some(Run { alphabet, len });
    }

    let hex = |alphabet, letters: u64| {
        let len = len_of(letters);
        let is_mixed = letters & first_bits(len) != 0 && digits & first_bits(len) != 0;
        let is_random = if resumes { len >= MIN_LEN } else { len >= MIN_HEX_LEN && is_mixed };
        is_random.then_some(Run { alphabet, len })
    };
    let lower_hex = hex(LOWER_HEX, kernel.within(ahead, [b'a'..=b'f']));
    let upper_hex = hex(UPPER_HEX, kernel.within(ahead, [b'A'..=b'F']));
    upper_hex.into_iter().chain(lower_hex).max_by_key(|run| run.len)
}

/// The first `len` bytes of `ahead` as a run, if they look random. `later` is the window that
/// starts eight bytes after `ahead`.
///
/// The frequencies learn nothing from a run and the index gets few of its positions, so a mistake
/// is costly. Less evidence is needed only if it `resumes` a run that has just ended.
#[inline(always)]
pub(super) fn bytes(
    kernel: impl Kernel,
    ahead: &[u8; WINDOW],
    later: &[u8; WINDOW],
    len: usize,
    resumes: bool,
) -> Option<Run> {
    let count = |bits: u64| (bits & first_bits(len)).count_ones() as usize;
    let slack = if resumes { 3 } else { 0 };
    // Signs of structure: integers have bytes near zero, arrays of them repeat bytes eight apart,
    // and names have letters.
    let structured = count(kernel.within(ahead, [0..=1, 0xff..=0xff]) | kernel.equal(ahead, later));
    if len < MIN_BYTES_LEN || structured > 1 + len / 48 + slack {
        return None;
    }
    let small = count(kernel.within(ahead, [0..=15, 0xf0..=0xff]));
    let letters = count(kernel.within(ahead, [b'a'..=b'z']));
    let high = count(kernel.within(ahead, [0x80..=0xff]));
    let is_random = small.max(letters) <= 2 + len / 7 + 2 * slack
        && high.abs_diff(len / 2) <= 2 + len / 12 + 2 * slack;
    is_random.then_some(Run { alphabet: BYTES, len })
}
