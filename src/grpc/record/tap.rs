//! A body that passes as it is, and leaves copies of some of its messages.

use std::{
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{Extensions, HeaderMap};
use http_body::{Frame, SizeHint};
use tonic::{Status, body::Body};

use crate::{
    Algorithm, Config,
    grpc::{
        Polled,
        frames::{self, Piece, Prefix, Splitter},
        headers,
        secrets::{self, CallSecrets},
    },
    runtime::{Coder, Cue, Samples, Turns},
    sync::lock,
    wire::ByteDecompressor,
    work,
};

/// Where the messages of one call go.
#[derive(Clone)]
pub(super) struct Tap {
    pub(super) samples: Arc<Mutex<Samples>>,
    pub(super) secrets: CallSecrets,
}

impl Tap {
    pub(super) fn attach(self, headers: &HeaderMap, extensions: &Extensions, inner: Body) -> Body {
        // On the wrong side of our other layers, all that could be read is what they kept secret.
        let is_packed = headers::coding(headers).is_some_and(headers::is_ours);
        if !headers::is_grpc(headers) || is_packed || secrets::is_marked(extensions) {
            return inner;
        }
        // gRPC's standard codings have the names of our algorithms for them.
        let coding = headers::coding(headers)
            .filter(|token| matches!(*token, b"gzip" | b"deflate" | b"zstd"))
            .and_then(|token| str::from_utf8(token).ok()?.parse().ok());
        Body::new(Tapped {
            inner,
            tap: self,
            coding,
            splitter: Splitter::default(),
            flag: frames::PLAIN,
            chunk: None,
            turns: Turns::default(),
        })
    }
}

struct Tapped {
    inner: Body,
    tap: Tap,
    /// What tonic has compressed with, if this build can read it.
    coding: Option<Algorithm>,
    splitter: Splitter,
    /// Of the message that is being gathered.
    flag: u8,
    /// What the splitter is going through, which is passed on afterwards.
    chunk: Option<Bytes>,
    turns: Turns,
}

impl Tapped {
    fn look_at(&mut self, piece: Piece) {
        match piece {
            Piece::Start(Prefix { flag, len: 1..=Samples::MAX_MESSAGE_LEN }) => {
                self.flag = flag;
                if lock(&self.tap.samples).wants_next() {
                    self.splitter.gather();
                }
            }
            Piece::Start(_) | Piece::Part(_) => {}
            Piece::Whole(message) => {
                let plain = match (self.flag, self.coding) {
                    (frames::PLAIN, _) => Some(message),
                    (frames::COMPRESSED, Some(coding)) => decompress(coding, &message),
                    _ => None,
                };
                let is_fit = |plain: &Bytes| !plain.is_empty() && !self.tap.secrets.contains(plain);
                if let Some(plain) = plain.filter(is_fit) {
                    let mut samples = lock(&self.tap.samples);
                    samples.add(&plain);
                    samples.thin();
                }
            }
        }
    }
}

fn decompress(coding: Algorithm, message: &[u8]) -> Option<Bytes> {
    let config = Config::new(coding).max_total(Samples::MAX_MESSAGE_LEN as u64);
    let mut plain = Vec::new();
    Coder::Decompress(ByteDecompressor::raw(config).ok()?)
        .run(Cue::End, message, &mut plain)
        .ok()?;
    Some(plain.into())
}

impl http_body::Body for Tapped {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.get_mut();
        if this.chunk.is_none() {
            let frame = ready!(Pin::new(&mut this.inner).poll_frame(cx)).transpose()?;
            let Some(chunk) = frame.as_ref().and_then(Frame::data_ref) else {
                return Poll::Ready(frame.map(Ok));
            };
            this.splitter.push(chunk.clone());
            this.chunk = Some(chunk.clone());
        }
        loop {
            ready!(this.turns.poll_turn(cx));
            let Some(piece) = this.splitter.next() else {
                return Poll::Ready(this.chunk.take().map(Frame::data).map(Ok));
            };
            let ((), done) = work::measure(|| this.look_at(piece));
            this.turns.charge(done);
        }
    }

    fn is_end_stream(&self) -> bool {
        self.chunk.is_none() && self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        if self.chunk.is_none() { self.inner.size_hint() } else { SizeHint::default() }
    }
}
