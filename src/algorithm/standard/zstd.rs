//! Zstandard, with a model's sample as its dictionary when there is one.

use std::sync::OnceLock;

use async_compression::codecs::{DecodeV2, ZstdDecoder, zstd::params::DParameter};
use zstd::zstd_safe::{
    self, CCtx, CDict, CParameter, FrameHeaderStatus, InBuffer, OutBuffer,
    zstd_sys::ZSTD_EndDirective,
};

use super::{Coding, Encode, Start, Then, backend, room_for};
use crate::{
    Algorithm, Error, Result,
    algorithm::{Params, Primer, Setting, check_magic},
};

pub(in crate::algorithm) const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
/// The first of sixteen, which differ in the low nibble of the first byte.
pub(in crate::algorithm) const SKIPPABLE_MAGIC: &[u8] = &[0x50, 0x2a, 0x4d, 0x18];

const MAX_LEVEL: i32 = 22;
/// The library's ceiling. Our own limit is applied before the decoder runs.
const LIBRARY_MAX_WINDOW_LOG: u32 = if usize::BITS > 32 { 31 } else { 30 };
/// Its default, which async-compression cannot raise for a decoder that has a dictionary.
const MAX_WINDOW_LOG_WITH_MODEL: u32 = 27;
/// In a frame header's first byte after the magic.
const SINGLE_SEGMENT: u8 = 0x20;
const DICTIONARY_ID_LEN: u8 = 0x03;
/// The window and tables of a lean writer. The library's buffers come to seven times its window.
const LEAN: [CParameter; 3] =
    [CParameter::WindowLog(15), CParameter::HashLog(12), CParameter::ChainLog(12)];
/// Higher levels bring tables that no parameter shrinks.
const MAX_LEAN_LEVEL: i32 = 5;

#[derive(Clone, Copy)]
pub(in crate::algorithm) struct Zstd;

impl Coding for Zstd {
    const LEVELS: Setting<i32> = Setting { range: 1..=MAX_LEVEL, default: 3 };
    /// RFC 9659 caps the window at 8 MiB.
    const WINDOW_LOGS: Setting<u8> = Setting { range: 10..=23, default: 21 };
    const TAKES_MODEL: bool = true;
    const MEMBER_HEAD: &'static [u8] = ZSTD_MAGIC;

    fn encoding_cost(level: i32) -> usize {
        match level {
            ..=4 => 2,
            5..=9 => 8,
            10..=15 => 48,
            _ => 256,
        }
    }

    /// They double with about every second level.
    fn tables_len(level: i32) -> usize {
        1 << (19 + level.min(16) / 2)
    }

    fn has_dictionary(primer: &Primer, params: &Params) -> bool {
        slot(primer, level_of(params)).get().is_some()
    }

    fn encoder(self, params: &Params, raw: bool) -> Result<Box<dyn Encode>> {
        let mut context = CCtx::try_create().ok_or_else(out_of_memory)?;
        let level = level_of(params);
        let usual = [
            CParameter::CompressionLevel(level),
            CParameter::WindowLog(params.size_log.into()),
            CParameter::ChecksumFlag(raw),
        ];
        for parameter in usual.into_iter().chain(LEAN.into_iter().filter(|_| params.lean)) {
            context.set_parameter(parameter).map_err(failure)?;
        }
        if let Some(primer) = &params.primer {
            context.set_cdict(prepared(primer, level)?).map_err(failure)?;
        }
        Ok(Box::new(context))
    }

    fn decoder(self, params: &Params, _: Start) -> Result<Box<dyn DecodeV2 + Send>> {
        Ok(Box::new(match &params.primer {
            Some(primer) => ZstdDecoder::new_with_dict(primer.dictionary()).map_err(backend)?,
            None => {
                ZstdDecoder::new_with_params(&[DParameter::window_log_max(LIBRARY_MAX_WINDOW_LOG)])
            }
        }))
    }

    fn inspect(self, prefix: &[u8]) -> Result<Option<Start>> {
        const EXPECTED: &str = "a zstd frame";
        if let [0x50..=0x5f, rest @ ..] = prefix {
            let whole = check_magic(rest, &SKIPPABLE_MAGIC[1..], EXPECTED)?;
            return Ok(whole.then_some(Start::with_window(0)));
        }
        check_magic(prefix, ZSTD_MAGIC, EXPECTED)?;
        match zstd_safe::get_frame_header(prefix) {
            Ok(FrameHeaderStatus::Complete(header)) => {
                let len = Some(header.frameContentSize).filter(|&len| len != u64::MAX);
                Ok(Some(Start { len, ..Start::with_window(header.windowSize) }))
            }
            Ok(FrameHeaderStatus::Incomplete { .. }) => Ok(None),
            // The format allows larger windows than the library does.
            Err(_) => match window_of(prefix) {
                Some(window) if window >> LIBRARY_MAX_WINDOW_LOG > 1 => {
                    Ok(Some(Start::with_window(window)))
                }
                _ => Err(Error::corrupt("a zstd frame header is invalid")),
            },
        }
    }

    fn check_support(self, params: &Params, start: Start, prefix: &[u8]) -> Result<()> {
        let Some([flags, ..]) = prefix.strip_prefix(ZSTD_MAGIC) else { return Ok(()) };
        let names_dictionary = || matches!(zstd_safe::get_frame_header(prefix), Ok(FrameHeaderStatus::Complete(header)) if header.dictID != 0);
        let window = window_of(prefix).unwrap_or(start.window);
        let what = if flags & DICTIONARY_ID_LEN != 0 && names_dictionary() {
            "a frame that needs a dictionary from `zstd --train` here"
        } else if window > 1 << LIBRARY_MAX_WINDOW_LOG {
            "a window as large as this frame's"
        } else if params.primer.is_some() && window > 1 << MAX_WINDOW_LOG_WITH_MODEL {
            "a window of over 128 MiB together with a model"
        } else {
            return Ok(());
        };
        Err(Algorithm::Zstd.unsupported(what))
    }

    /// RFC 8878, section 3.1.1.1.2. A window below 128 KiB would also limit the size of blocks.
    fn narrow(self, prefix: &mut [u8], len: u64) {
        let exponent = (len.max(1).ilog2() as u8 + 1).max(17) - 10;
        if prefix.starts_with(ZSTD_MAGIC)
            && let [flags, window, ..] = &mut prefix[ZSTD_MAGIC.len()..]
            && *flags & SINGLE_SEGMENT == 0
            && *window >> 3 >= exponent
        {
            *window = exponent << 3;
        }
    }

    fn concatenates(self) -> bool {
        true
    }
}

fn level_of(params: &Params) -> i32 {
    match (params.lean, &params.primer) {
        (false, _) => params.level,
        (true, None) => params.level.min(MAX_LEAN_LEVEL),
        // A prepared dictionary dictates the sizes of the tables.
        (true, Some(_)) => 1,
    }
}

/// The window in a frame's header, unless its length stands for that. RFC 8878, section 3.1.1.1.2.
fn window_of(prefix: &[u8]) -> Option<u64> {
    let [flags, descriptor, ..] = *prefix.strip_prefix(ZSTD_MAGIC)? else { return None };
    let base = 1 << (10 + (descriptor >> 3));
    (flags & SINGLE_SEGMENT == 0).then(|| base + base / 8 * u64::from(descriptor & 7))
}

/// A model's dictionary, prepared once for each level in use.
#[derive(Default)]
pub(in crate::algorithm) struct Dictionaries(
    [OnceLock<Option<CDict<'static>>>; MAX_LEVEL as usize + 1],
);

fn slot(primer: &Primer, level: i32) -> &OnceLock<Option<CDict<'static>>> {
    &primer.zstd.0[level.clamp(0, MAX_LEVEL) as usize]
}

fn prepared(primer: &Primer, level: i32) -> Result<CDict<'static>> {
    slot(primer, level)
        .get_or_init(|| CDict::try_create(primer.dictionary(), level))
        .clone()
        .ok_or_else(out_of_memory)
}

fn failure(code: usize) -> Error {
    backend(zstd_safe::get_error_name(code))
}

fn out_of_memory() -> Error {
    backend("out of memory")
}

impl Encode for CCtx<'static> {
    fn encode(&mut self, input: &[u8], then: Then, out: &mut Vec<u8>) -> Result<()> {
        let directive = match then {
            Then::Continue => ZSTD_EndDirective::ZSTD_e_continue,
            Then::Flush => ZSTD_EndDirective::ZSTD_e_flush,
            Then::Finish => ZSTD_EndDirective::ZSTD_e_end,
        };
        let mut source = InBuffer::around(input);
        loop {
            out.reserve(room_for(input.len()));
            let mut target = OutBuffer::around_pos(out, out.len());
            let unwritten =
                self.compress_stream2(&mut target, &mut source, directive).map_err(failure)?;
            if source.pos() == input.len() && (then == Then::Continue || unwritten == 0) {
                return Ok(());
            }
        }
    }
}
