//! Telling which kind of length, if any, stands before each record.
//!
//! A chain of wide lengths that ends exactly at the end of a file is no accident. A chain of
//! one-byte lengths runs through any bytes at all, and ends exactly about once in a hundred files.
//! So those count only if the records are alike.

use anyhow::{Result, bail};

use super::{json, text};
use crate::framing::{Framing, Front};

/// The widest first, since a 4-byte length also reads as two 2-byte ones.
const SURE: [Framing; 10] = [
    Framing::U64le,
    Framing::U64be,
    Framing::U32le,
    Framing::U32be,
    Framing::Grpc,
    Framing::Bson,
    Framing::Netstring,
    Framing::Decimal,
    Framing::U16be,
    Framing::U16le,
];
const UNSURE: [Framing; 2] = [Framing::Varint, Framing::U8];
/// Records enough to tell whether they are alike.
const ENOUGH: usize = 8;
/// No more than this are looked into.
const MAX_EXAMINED: usize = 2000;

/// How far one kind of length leads through a file.
pub struct Chain<'a> {
    pub framing: Framing,
    pub count: usize,
    empty: usize,
    bytes: &'a [u8],
    rest: &'a [u8],
}

impl<'a> Chain<'a> {
    pub fn follow(framing: Framing, bytes: &'a [u8]) -> Self {
        let (mut rest, mut count, mut empty) = (bytes, 0, 0);
        for record in framing.records(&mut rest) {
            count += 1;
            empty += usize::from(record.is_empty());
        }
        Self { framing, count, empty, bytes, rest }
    }

    /// Fails unless the last record ends where the file does.
    pub fn check_whole(&self) -> Result<()> {
        let (number, name) = (self.count + 1, self.framing.name());
        match self.framing.split(self.rest) {
            _ if self.rest.is_empty() => Ok(()),
            Front::Malformed => bail!("record {number} is not {name}; check the file, or --format"),
            _ => bail!(
                "record {number} runs past the end, with lengths read as {name}; if the file is cut, keep \
                 the {} bytes before it, and otherwise name its --format",
                self.bytes.len() - self.rest.len()
            ),
        }
    }

    fn is_whole(&self) -> bool {
        self.rest.is_empty() && self.has_substance()
    }

    /// Whether it could be chance in none of a great many files.
    pub fn is_certain(&self) -> bool {
        self.is_sure() || self.is_all_json()
    }

    fn is_sure(&self) -> bool {
        SURE.contains(&self.framing) && !matches!(self.framing, Framing::U16be | Framing::U16le)
    }

    /// Zeros make empty records of any kind, and so does half of a wider length.
    fn has_substance(&self) -> bool {
        3 * self.empty < self.count || (self.framing == Framing::U32le && self.empty < self.count)
    }

    fn examined(&self) -> Vec<&'a [u8]> {
        let mut rest = self.bytes;
        let records = self.framing.records(&mut rest).filter(|record| !record.is_empty());
        records.take(MAX_EXAMINED).collect()
    }

    fn is_all_json(&self) -> bool {
        self.count >= 2 && self.examined().into_iter().all(json::is_record)
    }

    /// Whether records start with the same byte far more often than they hold it further on.
    fn starts_alike(&self) -> bool {
        let records = self.examined();
        let others =
            odds_of_a_match(records.iter().flat_map(|record| record.iter().take(64)).copied());
        records.len() >= ENOUGH && self.likeness() > (3.0 * others).min(0.9)
    }

    fn likeness(&self) -> f64 {
        odds_of_a_match(self.examined().iter().map(|record| record[0]))
    }
}

/// The odds that two of `bytes` are the same.
fn odds_of_a_match(bytes: impl Iterator<Item = u8>) -> f64 {
    let mut counts = [0.0; 256];
    bytes.for_each(|byte| counts[usize::from(byte)] += 1.0);
    let total: f64 = counts.iter().sum();
    counts.iter().map(|count| count * (count - 1.0)).sum::<f64>() / (total * (total - 1.0)).max(1.0)
}

/// Whether `bytes` is wholly records behind 4-byte lengths.
pub fn is_chain_of_words(bytes: &[u8]) -> bool {
    [Framing::U32le, Framing::U32be]
        .into_iter()
        .any(|framing| Chain::follow(framing, bytes).is_whole())
}

/// The chain that accounts for all of `bytes`.
pub fn whole(bytes: &[u8]) -> Option<Chain<'_>> {
    let is_text = text::is_like_lines(bytes);
    let is_likely = |chain: &Chain<'_>| {
        let is_unsure = UNSURE.contains(&chain.framing);
        chain.is_whole()
            && ((chain.is_sure() && (!is_text || chain.count >= 2))
                || chain.is_all_json()
                || (!is_text && (!is_unsure || chain.starts_alike())))
    };
    let follow = |framing| Chain::follow(framing, bytes);
    SURE.into_iter().map(follow).find(is_likely).or_else(|| {
        // The wrong one of these can fall into step with the right one.
        let merit = |chain: &Chain<'_>| (chain.likeness(), chain.count);
        let chains = UNSURE.into_iter().map(follow).filter(is_likely);
        chains.reduce(|best, next| if merit(&next) > merit(&best) { next } else { best })
    })
}

/// Whether short lengths lead through most of those `files` that nothing else explains. By chance
/// they lead through a few.
pub fn are_the_rule<'a>(files: impl Iterator<Item = &'a [u8]>) -> bool {
    let vote = |bytes| match whole(bytes) {
        Some(chain) if chain.is_certain() => None,
        None if text::is_like_lines(bytes) => None,
        chain => Some(chain.is_some_and(|chain| chain.count >= 2)),
    };
    let votes: Vec<_> = files.filter_map(vote).take(MAX_EXAMINED).collect();
    2 * votes.iter().filter(|&&vote| vote).count() > votes.len()
}

/// The chain that `bytes` starts as, if it breaks off.
pub fn broken(bytes: &[u8]) -> Option<Chain<'_>> {
    let is_text = text::is_like_lines(bytes);
    let chains = SURE.into_iter().chain(UNSURE).map(|framing| Chain::follow(framing, bytes));
    chains.filter(|chain| !chain.rest.is_empty() && chain.has_substance()).find(|chain| {
        let is_long = chain.count >= ENOUGH;
        (chain.is_sure() && (is_long || (!is_text && chain.count >= 2)))
            || (is_long && (chain.is_all_json() || (!is_text && chain.starts_alike())))
    })
}
