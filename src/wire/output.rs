//! Turning a buffer of output into `Bytes` that someone else may keep.

use bytes::Bytes;

use crate::algorithm::{STEP_LEN, trim};

/// Empties `buffer` into `Bytes` that hold about their own length. A decoder reserves more than
/// it fills, and whoever collects many short pieces would otherwise keep all of that.
pub(crate) fn hand_out(buffer: &mut Vec<u8>) -> Bytes {
    // A large buffer leaves with its contents; a small one is worth keeping.
    if buffer.len() > STEP_LEN {
        buffer.shrink_to_fit();
        return std::mem::take(buffer).into();
    }
    let copy = Bytes::copy_from_slice(buffer);
    trim(buffer);
    copy
}
