//! rzip: any bytes in, printable ASCII out.

mod lines;
mod lookback;
mod pairs;

use std::ops::RangeInclusive;

use super::{Budget, Compress, Decompress, Outcome, Params, ReadStream, Spec, WriteStream, trim};
use crate::{Error, Result};

const PRINTABLE: RangeInclusive<u8> = 0x20..=0x7e;

pub(super) struct Rzip;

impl Spec for Rzip {
    fn compressor(&self, _: &Params) -> Result<Box<dyn Compress>> {
        Ok(Box::new(Encoder::new()))
    }

    fn decompressor(&self, _: &Params) -> Result<Box<dyn Decompress>> {
        Ok(Box::new(Decoder::new()))
    }

    fn raw_writer(&self, _: &Params, _: Budget) -> Result<Option<Box<dyn WriteStream>>> {
        Ok(Some(Box::new(lines::Writer::new())))
    }

    fn raw_reader(&self, _: &Params, budget: Budget) -> Result<Option<Box<dyn ReadStream>>> {
        Ok(Some(Box::new(lines::Reader::new(budget.message))))
    }

    fn reader_memory(&self, size_log: u8) -> Option<usize> {
        (size_log == 0).then_some(size_of::<Decoder>())
    }

    fn is_slow(&self) -> bool {
        false
    }
}

struct Encoder {
    finder: lookback::Finder,
    replacer: pairs::Replacer,
    text: Vec<u8>,
}

impl Encoder {
    fn new() -> Self {
        Self { finder: lookback::Finder::new(), replacer: pairs::Replacer::new(), text: Vec::new() }
    }
}

impl Compress for Encoder {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        self.finder.encode(block, &mut self.text);
        self.replacer.replace_all(&mut self.text);
        out.extend_from_slice(&self.text);
        trim(&mut self.text);
        Ok(Outcome::Coded)
    }
}

struct Decoder {
    expander: pairs::Expander,
    text: Vec<u8>,
}

impl Decoder {
    fn new() -> Self {
        Self { expander: pairs::Expander::new(), text: Vec::new() }
    }
}

impl Decompress for Decoder {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let (control, mut expansion) = self.expander.open(code, max_len)?;
        let start = out.len();
        self.text.clear();
        while expansion.append_to(&mut self.text) {
            let incomplete = lookback::decode(&self.text, control, start, max_len, out)?;
            self.text.drain(..self.text.len() - incomplete);
        }
        if self.text.is_empty() {
            Ok(())
        } else {
            Err(Error::corrupt("an rzip escape is incomplete"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Limit;

    fn encode(text: &[u8]) -> String {
        let mut out = Vec::new();
        Encoder::new().compress(text, &mut out).unwrap();
        String::from_utf8(out).unwrap()
    }

    fn decode(frame: &str) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        Decoder::new().decompress(frame.as_bytes(), 1 << 20, &mut out).map(|()| out)
    }

    #[test]
    fn each_pass_writes_what_the_format_says() {
        assert_eq!(encode(b"a b\n\t"), "!!a b!_!AJ");
        assert_eq!(encode(b"hello, hello"), "!!hello, !065");
        assert_eq!(encode(b"ab1ab2ab3ab4"), "!ab  !1!2!3!4");
    }

    #[test]
    fn a_block_leaves_no_counts_for_the_next() {
        let (mut veteran, runs) = (Encoder::new(), b"aaab aaaab abab ".repeat(3));
        for block in
            crate::testing::events(60).chunks(3).flat_map(|three| [three.concat(), runs.clone()])
        {
            let mut out = Vec::new();
            veteran.compress(&block, &mut out).unwrap();
            assert_eq!(out, encode(&block).as_bytes());
        }
    }

    #[test]
    fn outer_pairs_apply_to_inner_headers() {
        // `Y` is "Xa", which opens the header of `X`, and `Z` is the doubled control character.
        assert_eq!(decode("Z~~YXaYbZXY~-~004").unwrap(), b"ababa~~~~~");
    }

    #[test]
    fn nested_pairs_are_sized_without_being_built() {
        let stand_ins: Vec<char> = ('#'..='z').collect();
        let headers: String =
            stand_ins.windows(2).flat_map(|two| [two[0], two[1], two[1]]).collect();
        let error = decode(&format!("{headers}~~#")).unwrap_err();
        assert!(
            matches!(error, Error::LimitExceeded { limit: Limit::Message, size, .. } if size > 1 << 29)
        );
    }

    #[test]
    fn malformed_frames_are_corrupt() {
        for frame in
            ["", "~", "XaX~~", "~~a~", "~~a~0", "~~a~015", "~~a~00!", "~~a~000", "~~a~AZ", "~~\t"]
        {
            assert!(matches!(decode(frame), Err(Error::Corrupt { .. })), "{frame:?}");
        }
    }
}
