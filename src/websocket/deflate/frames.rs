//! Getting compressed messages past tungstenite, which refuses any frame with the bit RSV1.
//!
//! A filter beneath the library follows the frames' headers. Where a message has that bit, it clears
//! it, calls the message binary so that nobody checks it for UTF-8, and notes what it really is. All
//! else, from joining fragments to refusing the bit on any other frame, is left to the library.

use std::{
    collections::VecDeque,
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::wire::websocket::Kind;

// A frame's first two bytes (RFC 6455, section 5.2).
const RSV1: u8 = 0x40;
const OPCODE: u8 = 0x0f;
const TEXT: u8 = 1;
const BINARY: u8 = 2;
const MASKED: u8 = 0x80;
const MASK_LEN: u64 = 4;

/// A connection whose incoming frames are filtered, if permessage-deflate has been agreed.
#[derive(Debug)]
pub(in crate::websocket) struct Rsv1Filter<Io> {
    pub(in crate::websocket) io: Io,
    scanner: Option<Scanner>,
}

#[derive(Debug, Default)]
struct Scanner {
    next: Field,
    /// The bytes of mask and payload that come before the `next` field.
    skipped_len: u64,
    /// For each message that has begun and that the library has yet to give: its kind, if it is
    /// compressed. The library reads only when it has no whole frame, so its buffer bounds this.
    messages: VecDeque<Option<Kind>>,
}

#[derive(Clone, Copy, Debug, Default)]
enum Field {
    #[default]
    Opcode,
    Length,
    ExtendedLength {
        bytes_left: u8,
        len: u64,
        mask_len: u64,
    },
}

impl Scanner {
    fn scan(&mut self, mut bytes: &mut [u8]) {
        loop {
            let skipped = self.skipped_len.min(bytes.len() as u64);
            self.skipped_len -= skipped;
            let Some((byte, rest)) = bytes[skipped as usize..].split_first_mut() else { return };
            self.next = self.read(byte);
            bytes = rest;
        }
    }

    fn read(&mut self, byte: &mut u8) -> Field {
        let (bytes_left, len, mask_len) = match self.next {
            Field::Opcode => {
                self.begin_frame(byte);
                return Field::Length;
            }
            Field::Length => {
                let mask_len = if *byte & MASKED == 0 { 0 } else { MASK_LEN };
                match *byte & !MASKED {
                    126 => (2, 0, mask_len),
                    127 => (8, 0, mask_len),
                    len => (0, len.into(), mask_len),
                }
            }
            Field::ExtendedLength { bytes_left, len, mask_len } => {
                (bytes_left - 1, len << 8 | u64::from(*byte), mask_len)
            }
        };
        if bytes_left > 0 {
            return Field::ExtendedLength { bytes_left, len, mask_len };
        }
        self.skipped_len = len.saturating_add(mask_len);
        Field::Opcode
    }

    fn begin_frame(&mut self, first: &mut u8) {
        let kind = match *first & OPCODE {
            TEXT => Kind::Text,
            BINARY => Kind::Binary,
            _ => return,
        };
        let is_compressed = *first & RSV1 != 0;
        self.messages.push_back(is_compressed.then_some(kind));
        if is_compressed {
            *first = *first & !(RSV1 | OPCODE) | BINARY;
        }
    }
}

impl<Io> Rsv1Filter<Io> {
    /// `already_read` is what came from `io` behind the handshake. It is filtered in place.
    pub(in crate::websocket) fn new(io: Io, is_agreed: bool, already_read: &mut [u8]) -> Self {
        let mut scanner = is_agreed.then(Scanner::default);
        scanner.iter_mut().for_each(|scanner| scanner.scan(already_read));
        Self { io, scanner }
    }

    /// The kind of the message that the library has just given, if that is compressed. Call it once
    /// for each text or binary message.
    pub(in crate::websocket) fn next_message(&mut self) -> Option<Kind> {
        self.scanner.as_mut()?.messages.pop_front()?
    }
}

impl<Io: AsyncRead + Unpin> AsyncRead for Rsv1Filter<Io> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (Self { io, scanner }, start) = (self.get_mut(), buffer.filled().len());
        ready!(Pin::new(io).poll_read(cx, buffer))?;
        if let (Some(scanner), Some(read)) = (scanner, buffer.filled_mut().get_mut(start..)) {
            scanner.scan(read);
        }
        Poll::Ready(Ok(()))
    }
}

impl<Io: AsyncWrite + Unpin> AsyncWrite for Rsv1Filter<Io> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}
