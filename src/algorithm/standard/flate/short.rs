//! A whole gzip or zlib member for a short text.
//!
//! For each member, zlib-rs and libdeflate clear over 100 KiB of tables and build codes for whole
//! alphabets. On a small response that takes longer than compressing it, so this does neither.

use super::{
    Flate,
    matches::{MAX_TEXT_LEN, Matcher},
};
use crate::algorithm::deflate::{GZIP_HEADER, LowBitsFirst, Token, block};

/// A 32 KiB window and the default level (RFC 1950).
const ZLIB_HEADER: [u8; 2] = [0x78, 0x9c];

#[derive(Default)]
pub(super) struct ShortEncoder {
    matcher: Matcher,
    header: Vec<Token>,
}

impl ShortEncoder {
    /// Appends a member and says so, unless `text` is too long or is better stored.
    pub(super) fn try_member(&mut self, flate: Flate, text: &[u8], out: &mut Vec<u8>) -> bool {
        if text.len() > MAX_TEXT_LEN {
            return false;
        }
        let start = out.len();
        out.reserve(text.len() + 64);
        match flate {
            Flate::Gzip => out.extend(GZIP_HEADER),
            Flate::Zlib => out.extend(ZLIB_HEADER),
        }
        let stored_end = out.len() + block::STORED_OVERHEAD + text.len();
        let mut writer = LowBitsFirst::new(out);
        block::write(self.matcher.tokens(text), true, &mut self.header, &mut writer);
        if writer.align().len() > stored_end {
            out.truncate(start);
            return false;
        }
        match flate {
            Flate::Gzip => {
                let mut crc = flate2::Crc::new();
                crc.update(text);
                out.extend([crc.sum(), crc.amount()].map(u32::to_le_bytes).as_flattened());
            }
            Flate::Zlib => out.extend(adler2::adler32_slice(text).to_be_bytes()),
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use flate2::{
        Compression,
        read::{GzDecoder, GzEncoder, ZlibDecoder},
    };
    use proptest::prelude::*;

    use super::*;

    fn member(flate: Flate, text: &[u8]) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        let written = ShortEncoder::default().try_member(flate, text, &mut out);
        assert_eq!(written, !out.is_empty());
        written.then_some(out)
    }

    fn read_all(mut reader: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).map(|_| bytes).unwrap()
    }

    fn assert_library_reads(text: &[u8]) {
        assert_eq!(read_all(GzDecoder::new(&member(Flate::Gzip, text).unwrap()[..])), text);
        assert_eq!(read_all(ZlibDecoder::new(&member(Flate::Zlib, text).unwrap()[..])), text);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn the_library_reads_every_member(
            words in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..6), 1..40),
            picks in prop::collection::vec((any::<prop::sample::Index>(), 0..9u32), 0..400),
        ) {
            let runs = picks.iter().map(|(word, rarity)| word.get(&words).repeat(1 + 90 / 9usize.pow(*rarity)));
            assert_library_reads(&runs.flatten().take(MAX_TEXT_LEN).collect::<Vec<_>>());
        }
    }

    #[test]
    fn the_library_reads_the_extremes() {
        let far_repeat = [b"needle", &[0; MAX_TEXT_LEN - 12][..], b"needle"].concat();
        let each_byte_once = Vec::from_iter((0..=255).chain([0; 300]));
        for text in [&b""[..], b"a", &[0xff; MAX_TEXT_LEN], &far_repeat, &each_byte_once] {
            assert_library_reads(text);
        }
    }

    #[test]
    fn members_are_about_as_small_as_the_librarys() {
        let events = crate::testing::events(100).concat();
        for text in [60, 300, 1024, MAX_TEXT_LEN].map(|len| &events[..len]) {
            let theirs = read_all(GzEncoder::new(text, Compression::new(6))).len();
            // Records this much alike favour the library's deeper search, by up to 5%.
            assert!(member(Flate::Gzip, text).unwrap().len() <= theirs + theirs / 16);
        }
    }

    #[test]
    fn noise_and_long_texts_are_left_to_the_library() {
        let mut next = crate::testing::numbers(1);
        assert_eq!(member(Flate::Gzip, &Vec::from_iter((0..999).map(|_| next() as u8))), None);
        assert_eq!(member(Flate::Gzip, &[0; MAX_TEXT_LEN + 1]), None);
    }
}
