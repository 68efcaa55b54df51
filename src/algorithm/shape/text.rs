//! Text, which `predict`'s walk codes with our weights and history.

use crate::algorithm::{
    mixing::{history::History, kernel::dispatch, side::Side, weights::Learning},
    predict::Message,
};

/// Codes the rest of the side's bytes, starting with the pointer at `like`. The history's `latest`
/// is then where they start.
#[inline(never)]
pub(super) fn code(
    weights: Learning<'_>,
    history: &mut History,
    side: &mut impl Side,
    like: usize,
) {
    history.latest = like;
    dispatch(Message { weights, own: history, side });
}

#[inline(always)]
fn is_control(byte: u8) -> bool {
    (byte < b' ') & (byte != b'\t') & (byte != b'\n') & (byte != b'\r')
}

#[inline(always)]
pub(super) fn is_printable(byte: u8) -> bool {
    !is_control(byte) & (byte < 0x7f)
}

/// Whether `bytes` have no control characters, and are UTF-8 or too long for that to be by chance.
pub(super) fn is_text(bytes: &[u8]) -> bool {
    // Testing a whole chunk with no branch lets the compiler use vectors.
    let has_control =
        |chunk: &[u8]| chunk.iter().fold(false, |found, &byte| found | is_control(byte));
    !bytes.iter().take(8).copied().any(is_control)
        && !bytes.chunks(32).any(has_control)
        && (bytes.len() >= 64 || str::from_utf8(bytes).is_ok())
}
