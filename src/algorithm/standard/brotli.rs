//! Brotli.

use async_compression::{
    Level,
    codecs::{BrotliDecoder, BrotliEncoder, DecodeV2, EncodeV2, brotli::params::EncoderParams},
    core::util::{PartialBuffer, WriteBuffer},
};

use super::{Coding, Encode, STANDARD, Start, Then, backend, room_for};
use crate::{
    Result,
    algorithm::{Params, Setting, Traits},
};

/// The level and window of a lean writer: the smallest state that still remembers earlier flushes.
const LEAN: (i32, u8) = (2, 14);
/// The library keeps ten times the most that it has held unflushed, so a lean writer holds little.
const LEAN_PIECE_LEN: usize = 512;

#[derive(Clone, Copy)]
pub(in crate::algorithm) struct Brotli;

impl Coding for Brotli {
    /// Brotli's own default of 11 is too slow for live traffic.
    const LEVELS: Setting<i32> = Setting { range: 0..=11, default: 4 };
    /// The two fastest levels never declare less than 2^18.
    const WINDOW_LOGS: Setting<u8> = Setting { range: 18..=24, default: 22 };
    /// An empty last meta-block (RFC 7932, section 9.2).
    const CLOSING: &'static [u8] = &[0x03];
    const FILLS_WINDOW_FIRST: bool = true;
    const TRAITS: Traits = Traits { is_large_when_idle: true, ..STANDARD };

    fn encoding_cost(level: i32) -> usize {
        match level {
            ..=4 => 6,
            5..=9 => 48,
            _ => 1024,
        }
    }

    fn tables_len(level: i32) -> usize {
        if level < 7 { 2 << 20 } else { 32 << 20 }
    }

    fn encoder(self, params: &Params, _: bool) -> Result<Box<dyn Encode>> {
        let (level, window_log) = if params.lean { LEAN } else { (params.level, params.size_log) };
        let quality = Level::Precise(level);
        let settings = EncoderParams::default().quality(quality).window_size(window_log.into());
        let encoder = Encoder { params: settings, member: None };
        Ok(if params.lean { Box::new(Lean(encoder)) } else { Box::new(encoder) })
    }

    fn decoder(self, _: &Params, _: Start) -> Result<Box<dyn DecodeV2 + Send>> {
        Ok(Box::new(BrotliDecoder::new()))
    }

    /// Reads WBITS (RFC 7932, section 9.1).
    fn inspect(self, prefix: &[u8]) -> Result<Option<Start>> {
        Ok(prefix.first().map(|&byte| {
            let window_log = match (byte & 1, byte >> 1 & 7, byte >> 4 & 7) {
                (0, _, _) => 16,
                (_, 0, 0) => 17,
                (_, 0, small) => 8 + small,
                (_, large, _) => 17 + large,
            };
            Start::with_window(1 << window_log)
        }))
    }

    /// Only windows from 2^18 up share a code length. The last 16 bytes of one are out of reach.
    fn narrow(self, prefix: &mut [u8], len: u64) {
        let enough = (len.saturating_add(16).ilog2() as u8 + 1).max(18) - 17;
        if let [byte] = prefix
            && *byte & 1 == 1
            && *byte >> 1 & 7 > enough
        {
            *byte = *byte & !(7 << 1) | enough << 1;
        }
    }

    fn concatenates(self) -> bool {
        false
    }
}

/// The library cannot be reset, so each member gets an encoder of its own.
struct Encoder {
    params: EncoderParams,
    member: Option<BrotliEncoder>,
}

impl Encode for Encoder {
    fn encode(&mut self, input: &[u8], then: Then, out: &mut Vec<u8>) -> Result<()> {
        let encoder = self.member.get_or_insert_with(|| BrotliEncoder::new(self.params.clone()));
        let mut source = PartialBuffer::new(input);
        let mut done = false;
        while !done {
            let start = out.len();
            out.resize(start + room_for(input.len()), 0);
            let mut target = WriteBuffer::new_initialized(&mut out[start..]);
            let step = match then {
                _ if !source.unwritten().is_empty() => {
                    encoder.encode(&mut source, &mut target).map(|()| false)
                }
                Then::Continue => Ok(true),
                Then::Flush => encoder.flush(&mut target),
                Then::Finish => encoder.finish(&mut target),
            };
            let end = start + target.written_len();
            out.truncate(end);
            done = step.map_err(backend)?;
        }
        if then == Then::Finish {
            self.member = None;
        }
        Ok(())
    }
}

struct Lean(Encoder);

impl Encode for Lean {
    fn encode(&mut self, input: &[u8], then: Then, out: &mut Vec<u8>) -> Result<()> {
        input
            .chunks(LEAN_PIECE_LEN)
            .try_for_each(|piece| self.0.encode(piece, Then::Flush, out))?;
        if then == Then::Finish { self.0.encode(&[], then, out) } else { Ok(()) }
    }
}
