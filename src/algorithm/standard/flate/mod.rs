//! gzip and zlib.

mod matches;
mod short;

use std::ops::RangeInclusive;

use async_compression::codecs::{DecodeV2, DeflateDecoder, GzipDecoder, ZlibDecoder};
use flate2::{Compress, Compression, FlushCompress, Status};

use self::short::ShortEncoder;
use super::{Coding, Encode, STANDARD, Start, Then, backend, room_for};
use crate::{
    Result,
    algorithm::{Params, Setting, Traits, check_magic, deflate, take_up_to},
};

pub(in crate::algorithm) const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b, 0x08];
const WINDOW_LOG: u8 = 15;
/// The library takes four times its window, beside about 200 KiB that cannot be set.
const LEAN_WINDOW_LOG: u8 = 14;
/// On JSON, logs, XML and prose, a [`ShortEncoder`] is within a percent of the library's level 6.
const SHORT_LEVELS: RangeInclusive<i32> = 1..=6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::algorithm) enum Flate {
    Gzip,
    Zlib,
}

impl Coding for Flate {
    const LEVELS: Setting<i32> = Setting { range: 0..=9, default: 6 };
    const WINDOW_LOGS: Setting<u8> =
        Setting { range: WINDOW_LOG..=WINDOW_LOG, default: WINDOW_LOG };
    const FLUSH_TAIL: &'static [u8] = &deflate::FLUSH_TAIL;
    const TRAITS: Traits = Traits { lowest_level_stores: true, ..STANDARD };

    fn encoding_cost(level: i32) -> usize {
        if level <= 6 { 6 } else { 32 }
    }

    fn encoder(self, params: &Params, _: bool) -> Result<Box<dyn Encode>> {
        Ok(Box::new(Encoder {
            flate: self,
            level: Compression::new(params.level.unsigned_abs()),
            window_log: if params.lean { LEAN_WINDOW_LOG } else { WINDOW_LOG },
            short: (SHORT_LEVELS.contains(&params.level) && !params.lean)
                .then(ShortEncoder::default),
            library: None,
        }))
    }

    fn decoder(self, _: &Params, start: Start) -> Result<Box<dyn DecodeV2 + Send>> {
        Ok(match self {
            Self::Gzip => Box::new(GzipDecoder::new()),
            Self::Zlib if start.bare => Box::new(DeflateDecoder::new()),
            Self::Zlib => Box::new(ZlibDecoder::new()),
        })
    }

    fn inspect(self, prefix: &[u8]) -> Result<Option<Start>> {
        let start = |bare| Start { bare, ..Start::with_window(1 << WINDOW_LOG) };
        Ok(match self {
            Self::Gzip => check_magic(prefix, GZIP_MAGIC, "a gzip member")?.then(|| start(false)),
            Self::Zlib => prefix.first_chunk().map(|&header| start(!is_zlib_header(header))),
        })
    }

    fn concatenates(self) -> bool {
        self == Self::Gzip
    }

    fn is_padded(self) -> bool {
        self == Self::Gzip
    }
}

/// RFC 1950, section 2.2. Some HTTP peers send `deflate` without the wrapper.
fn is_zlib_header(header @ [method, _]: [u8; 2]) -> bool {
    method & 0x8f == 8 && u16::from_be_bytes(header).is_multiple_of(31)
}

struct Encoder {
    flate: Flate,
    level: Compression,
    window_log: u8,
    short: Option<ShortEncoder>,
    /// Made for the first member that is not short.
    library: Option<Compress>,
}

impl Encode for Encoder {
    fn encode(&mut self, input: &[u8], then: Then, out: &mut Vec<u8>) -> Result<()> {
        let has_begun = |library: &Compress| library.total_in() + library.total_out() > 0;
        if then == Then::Finish
            && !self.library.as_ref().is_some_and(has_begun)
            && self.short.as_mut().is_some_and(|short| short.try_member(self.flate, input, out))
        {
            return Ok(());
        }
        let library = self.library.get_or_insert_with(|| match self.flate {
            Flate::Gzip => Compress::new_gzip(self.level, self.window_log),
            Flate::Zlib => Compress::new_with_window_bits(self.level, true, self.window_log),
        });
        library.encode(input, then, out)
    }
}

impl Encode for Compress {
    fn encode(&mut self, mut input: &[u8], then: Then, out: &mut Vec<u8>) -> Result<()> {
        let flush = match then {
            Then::Continue => FlushCompress::None,
            Then::Flush => FlushCompress::Sync,
            Then::Finish => FlushCompress::Finish,
        };
        loop {
            out.reserve(room_for(input.len()));
            let read_before = self.total_in();
            let status = self.compress_vec(input, out, flush).map_err(backend)?;
            take_up_to(&mut input, (self.total_in() - read_before) as usize);
            if status == Status::StreamEnd {
                self.reset();
                return Ok(());
            }
            if then != Then::Finish && input.is_empty() && out.len() < out.capacity() {
                return Ok(());
            }
        }
    }
}
