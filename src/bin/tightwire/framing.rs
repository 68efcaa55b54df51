//! The ways in which one message is told from the next in a file or a pipe.

use anyhow::{Result, ensure};
use clap::ValueEnum;

/// Enough for any length that is written in a varying number of bytes.
const MAX_VARINT_LEN: usize = 5;
const MAX_DIGITS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Framing {
    /// Each ends in a line feed
    Lines,
    /// Each ends in a zero byte
    Nul,
    /// Behind a protobuf varint length, as writeDelimitedTo writes
    Varint,
    /// Behind a 1-byte length
    U8,
    /// Behind a 2-byte little-endian length
    U16le,
    /// Behind a 2-byte big-endian length
    U16be,
    /// Behind a 4-byte little-endian length
    U32le,
    /// Behind a 4-byte big-endian length
    U32be,
    /// Behind an 8-byte little-endian length
    U64le,
    /// Behind an 8-byte big-endian length
    U64be,
    /// Behind gRPC's 5-byte header, uncompressed
    Grpc,
    /// Each starts with its own 4-byte little-endian length, as BSON does
    Bson,
    /// Behind a decimal length and a space, as syslog over TCP
    Decimal,
    /// As netstrings: a decimal length, a colon, the message and a comma
    Netstring,
}

/// What is at the front of some bytes.
pub enum Front<'a> {
    Record {
        message: &'a [u8],
        rest: &'a [u8],
    },
    /// The start of a record, whose message has at least this many bytes.
    Part {
        min_len: u64,
    },
    Malformed,
}

/// A record's header: its own length, and that of the message.
enum Header {
    Whole(usize, u64),
    Part,
    Malformed,
}

impl Framing {
    /// The value of `--format` that means it.
    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// The byte that ends each message, if there are no lengths.
    pub fn terminator(self) -> Option<u8> {
        match self {
            Self::Lines => Some(b'\n'),
            Self::Nul => Some(0),
            _ => None,
        }
    }

    pub fn split(self, bytes: &[u8]) -> Front<'_> {
        if let Some(terminator) = self.terminator() {
            return match memchr::memchr(terminator, bytes) {
                Some(end) => Front::Record { message: &bytes[..end], rest: &bytes[end + 1..] },
                None => Front::Part { min_len: bytes.len() as u64 },
            };
        }
        let (start, len) = match self.header(bytes) {
            Header::Whole(start, len) => (start, len),
            Header::Part => return Front::Part { min_len: 0 },
            Header::Malformed => return Front::Malformed,
        };
        let parts = usize::try_from(len).ok().and_then(|len| bytes[start..].split_at_checked(len));
        match (self, parts) {
            (_, None) | (Self::Netstring, Some((_, []))) => Front::Part { min_len: len },
            (Self::Netstring, Some((message, [b',', rest @ ..]))) => {
                Front::Record { message, rest }
            }
            (Self::Netstring, _) => Front::Malformed,
            (Self::Bson, Some((message, _))) if !is_bson(message) => Front::Malformed,
            (_, Some((message, rest))) => Front::Record { message, rest },
        }
    }

    /// The whole records at the front of `rest`, which is left holding what follows them.
    pub fn records<'a>(self, rest: &mut &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        std::iter::from_fn(move || match self.split(rest) {
            Front::Record { message, rest: after } => {
                *rest = after;
                Some(message)
            }
            Front::Part { .. } | Front::Malformed => None,
        })
    }

    /// Appends `message` as a record.
    pub fn put(self, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let mut len = message.len() as u64;
        let fits = match self.fixed_length() {
            Some(_) if self == Self::Bson => is_bson(message),
            Some((width, _)) => width == 8 || len >> (8 * width) == 0,
            None => true,
        };
        ensure!(fits, "it does not fit --format {}; choose another, such as varint", self.name());
        out.extend((self == Self::Grpc).then_some(0));
        match (self, self.fixed_length()) {
            (Self::Bson, _) => {}
            (_, Some((width, Order::Little))) => out.extend(&len.to_le_bytes()[..width]),
            (_, Some((width, Order::Big))) => out.extend(&len.to_be_bytes()[8 - width..]),
            (Self::Decimal, _) => out.extend(format!("{len} ").bytes()),
            (Self::Netstring, _) => out.extend(format!("{len}:").bytes()),
            (Self::Varint, _) => {
                while len >= 0x80 {
                    out.push(len as u8 | 0x80);
                    len >>= 7;
                }
                out.push(len as u8);
            }
            _ => {}
        }
        out.extend_from_slice(message);
        out.extend(self.terminator().or((self == Self::Netstring).then_some(b',')));
        Ok(())
    }

    /// The width and byte order of a length that has them.
    fn fixed_length(self) -> Option<(usize, Order)> {
        Some(match self {
            Self::U8 => (1, Order::Big),
            Self::U16le => (2, Order::Little),
            Self::U16be => (2, Order::Big),
            Self::U32le | Self::Bson => (4, Order::Little),
            Self::U32be | Self::Grpc => (4, Order::Big),
            Self::U64le => (8, Order::Little),
            Self::U64be => (8, Order::Big),
            Self::Lines | Self::Nul | Self::Varint | Self::Decimal | Self::Netstring => {
                return None;
            }
        })
    }

    fn header(self, bytes: &[u8]) -> Header {
        let Some((width, order)) = self.fixed_length() else {
            return match self {
                Self::Decimal => decimal(bytes, b' '),
                Self::Netstring => decimal(bytes, b':'),
                _ => varint(bytes),
            };
        };
        let (flags, bytes) = bytes.split_at(usize::from(self == Self::Grpc).min(bytes.len()));
        if flags.iter().any(|&flag| flag != 0) {
            return Header::Malformed;
        }
        let Some(digits) = bytes.get(..width) else { return Header::Part };
        let push = |len: u64, &byte: &u8| len << 8 | u64::from(byte);
        let len = match order {
            Order::Little => digits.iter().rfold(0, push),
            Order::Big => digits.iter().fold(0, push),
        };
        Header::Whole(if self == Self::Bson { 0 } else { flags.len() + width }, len)
    }
}

#[derive(Clone, Copy)]
enum Order {
    Little,
    Big,
}

fn is_bson(message: &[u8]) -> bool {
    let length = message.split_first_chunk().map(|(&length, _)| u32::from_le_bytes(length));
    length.is_some_and(|length| length as usize == message.len())
}

fn varint(bytes: &[u8]) -> Header {
    match bytes.iter().take(MAX_VARINT_LEN).position(|&byte| byte < 0x80) {
        Some(last) => {
            let digits = bytes[..=last].iter();
            Header::Whole(last + 1, digits.rfold(0, |len, &byte| len << 7 | u64::from(byte & 0x7f)))
        }
        None if bytes.len() < MAX_VARINT_LEN => Header::Part,
        None => Header::Malformed,
    }
}

fn decimal(bytes: &[u8], separator: u8) -> Header {
    let count = bytes.iter().take(MAX_DIGITS).take_while(|byte| byte.is_ascii_digit()).count();
    match bytes.get(count) {
        None => Header::Part,
        Some(&byte) if byte == separator && count > 0 => {
            let digits = bytes[..count].iter();
            Header::Whole(
                count + 1,
                digits.fold(0, |len, digit| 10 * len + u64::from(digit - b'0')),
            )
        }
        Some(_) => Header::Malformed,
    }
}
