//! gRPC's framing of messages. A chunk of a body may hold many, and may end anywhere.
//!
//! ```text
//! flag (1 byte: 0 plain, 1 compressed) | length (4 bytes, big-endian) | message
//! ```

use bytes::Bytes;

use crate::algorithm::STEP_LEN;

pub(super) const PLAIN: u8 = 0;
pub(super) const COMPRESSED: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Prefix {
    pub(super) flag: u8,
    pub(super) len: usize,
}

impl Prefix {
    pub(super) const LEN: usize = 5;

    pub(super) fn parse([flag, len @ ..]: [u8; Self::LEN]) -> Self {
        Self { flag, len: u32::from_be_bytes(len) as usize }
    }

    pub(super) fn to_bytes(self) -> [u8; Self::LEN] {
        let [a, b, c, d] = (self.len as u32).to_be_bytes();
        [self.flag, a, b, c, d]
    }
}

/// Appends what `write` appends, behind its prefix. On an error `out` is left as it was.
pub(super) fn put<E>(
    flag: u8,
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
) -> Result<(), E> {
    let (start, message_start) = (out.len(), out.len() + Prefix::LEN);
    out.resize(message_start, 0);
    write(out).inspect_err(|_| out.truncate(start))?;
    let prefix = Prefix { flag, len: out.len() - message_start };
    out[start..message_start].copy_from_slice(&prefix.to_bytes());
    Ok(())
}

pub(super) fn put_plain(message: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&Prefix { flag: PLAIN, len: message.len() }.to_bytes());
    out.extend_from_slice(message);
}

/// Whether `chunk` is exactly one message, behind its prefix.
pub(super) fn is_one_message(chunk: &[u8]) -> bool {
    chunk.split_first_chunk().is_some_and(|(&prefix, rest)| Prefix::parse(prefix).len == rest.len())
}

/// The prefix of each message that starts in `body`.
pub(super) fn prefixes(mut body: &[u8]) -> impl Iterator<Item = Prefix> {
    std::iter::from_fn(move || {
        let (&prefix, rest) = body.split_first_chunk()?;
        let prefix = Prefix::parse(prefix);
        body = rest.get(prefix.len..).unwrap_or_default();
        Some(prefix)
    })
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Piece {
    /// A message starts. It follows in parts, unless [`Splitter::gather`] is called now.
    Start(Prefix),
    Part(Bytes),
    Whole(Bytes),
}

#[derive(Default)]
enum Place {
    #[default]
    InPrefix,
    Passing {
        left: usize,
    },
    Gathering {
        len: usize,
    },
}

#[derive(Default)]
pub(super) struct Splitter {
    input: Bytes,
    place: Place,
    /// What earlier chunks had of the prefix or message. It grows with the bytes that come, never
    /// with the length that they declare.
    held: Vec<u8>,
}

impl Splitter {
    /// Takes the next chunk. Call it only when [`next`](Self::next) has given `None`.
    pub(super) fn push(&mut self, chunk: Bytes) {
        self.input = chunk;
    }

    /// Asks for the message that has just started in one piece.
    pub(super) fn gather(&mut self) {
        if let Place::Passing { left } = self.place {
            self.place = Place::Gathering { len: left };
        }
    }

    /// Whether a body that ended here would be cut inside a message.
    pub(super) fn is_inside_message(&self) -> bool {
        !matches!(self.place, Place::InPrefix | Place::Passing { left: 0 }) || !self.held.is_empty()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.input.is_empty() && !self.is_inside_message()
    }

    /// `None` once the chunk is used up.
    pub(super) fn next(&mut self) -> Option<Piece> {
        match self.place {
            Place::InPrefix | Place::Passing { left: 0 } => {
                let prefix = Prefix::parse(*self.take(Prefix::LEN)?.first_chunk()?);
                self.place = Place::Passing { left: prefix.len };
                Some(Piece::Start(prefix))
            }
            Place::Passing { left } => {
                let part = self.input.split_to(left.min(self.input.len()).min(STEP_LEN));
                self.place = Place::Passing { left: left - part.len() };
                (!part.is_empty()).then_some(Piece::Part(part))
            }
            Place::Gathering { len } => {
                let message = self.take(len)?;
                self.place = Place::InPrefix;
                Some(Piece::Whole(message))
            }
        }
    }

    fn take(&mut self, len: usize) -> Option<Bytes> {
        if self.input.is_empty() && len > 0 {
            return None;
        }
        let more = self.input.split_to((len - self.held.len()).min(self.input.len()));
        if more.len() == len {
            return Some(more);
        }
        self.held.extend_from_slice(&more);
        (self.held.len() == len).then(|| std::mem::take(&mut self.held).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_come_out_the_same_wherever_chunks_end() {
        let messages: [&[u8]; 5] = [b"gathered", b"passed", b"", b"", b"last"];
        let mut body = Vec::new();
        messages.iter().for_each(|message| put_plain(message, &mut body));

        for chunk_len in 1..=body.len() {
            let (mut splitter, mut seen) = (Splitter::default(), Vec::<Vec<u8>>::new());
            for chunk in body.chunks(chunk_len) {
                splitter.push(Bytes::copy_from_slice(chunk));
                while let Some(piece) = splitter.next() {
                    match piece {
                        Piece::Start(_) if seen.len() % 2 == 0 => splitter.gather(),
                        Piece::Start(_) => seen.push(Vec::new()),
                        Piece::Part(part) => seen.last_mut().unwrap().extend(part),
                        Piece::Whole(message) => seen.push(message.into()),
                    }
                }
            }
            assert_eq!(seen, messages);
            assert!(splitter.is_empty());
        }
    }

    #[test]
    fn a_declared_length_reserves_nothing() {
        let mut splitter = Splitter::default();
        splitter.push(Bytes::from_static(b"\x01\xff\xff\xff\xffabc"));
        assert_eq!(splitter.next(), Some(Piece::Start(Prefix { flag: 1, len: 0xffff_ffff })));
        splitter.gather();
        assert_eq!(splitter.next(), None);
        assert!(splitter.held.capacity() < 64 && splitter.is_inside_message());
    }
}
