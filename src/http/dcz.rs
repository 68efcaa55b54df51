//! Dictionary-compressed Zstandard (RFC 9842), with a model's sample as the dictionary.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{
    HeaderMap, HeaderName, HeaderValue, Response,
    header::{
        ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, LINK, ORIGIN,
    },
};
use sha2::{Digest, Sha256};

use super::{body::Body, coders::Coders, encoders::Encoder, headers, policy};
use crate::{
    Algorithm, Config, Error, Model, Result,
    algorithm::{ReadStream, WriteStream, check_magic, take_up_to},
    runtime::Coder,
    wire::{ByteCompressor, ByteDecompressor, raw_reader, raw_writer},
};

pub(super) const ALGORITHM: Algorithm = Algorithm::Zstd;
pub(super) const TOKEN: &str = "dcz";
pub(super) const AVAILABLE: HeaderName = HeaderName::from_static("available-dictionary");
pub(super) const FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");
pub(super) const FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");

/// A skippable zstd frame of 32 bytes, which are the dictionary's hash (section 5).
const MAGIC: [u8; 8] = [0x5e, 0x2a, 0x4d, 0x18, 0x20, 0x00, 0x00, 0x00];
const HEADER_LEN: usize = MAGIC.len() + 32;

#[derive(Clone, Debug)]
pub(super) struct Dictionary {
    model: Model,
    header: [u8; HEADER_LEN],
    /// The hash as a client announces it.
    pub(super) announcement: HeaderValue,
}

impl Dictionary {
    pub(super) fn new(model: Model) -> Self {
        let hash = Sha256::digest(model.primer().dictionary());
        let mut header = [0; HEADER_LEN];
        header.iter_mut().zip(MAGIC.iter().chain(&hash)).for_each(|(slot, &byte)| *slot = byte);
        Self {
            model,
            header,
            announcement: headers::value(format!(":{}:", BASE64_STANDARD.encode(hash))),
        }
    }

    /// Coders that read with this dictionary, within the limits of `config`.
    pub(super) fn decoders(&self, config: &Config) -> Arc<Coders> {
        let (Self { model, header, .. }, config) =
            (self.clone(), config.for_algorithm(Algorithm::Zstd));
        Coders::new(move || {
            let inner = raw_reader(Algorithm::Zstd, &config.clone().model(model.clone())?)?;
            let reader = Reader { inner, header, seen: Vec::new() };
            Ok(Coder::Decompress(ByteDecompressor::around(
                Some(ALGORITHM),
                config.max_total,
                Box::new(reader),
            )))
        })
    }

    /// Writes with this dictionary, at the level of `zstd`.
    pub(super) fn encoder(&self, zstd: Config) -> Encoder {
        let Self { model, header, .. } = self.clone();
        Encoder::custom(HeaderValue::from_static(TOKEN), zstd, move |zstd| {
            let inner = raw_writer(&zstd.clone().model(model.clone())?)?;
            let writer = Writer { inner, header, started: false };
            Ok(ByteCompressor::around(Algorithm::Zstd, Box::new(writer)))
        })
    }
}

/// A dictionary that a server offers.
#[derive(Clone, Debug)]
pub(super) struct Offer {
    pub(super) dictionary: Dictionary,
    /// It names the content, so it can be cached for ever.
    pub(super) path: String,
    content: Bytes,
    use_as_dictionary: HeaderValue,
    link: HeaderValue,
}

impl Offer {
    pub(super) fn new(model: Model, pattern: &str) -> Result<Self> {
        if pattern.is_empty() || !pattern.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            return Err(Algorithm::Zstd
                .unsupported("a dictionary whose URL pattern is empty or not printable ASCII"));
        }
        let path = format!("/_tightwire/{}.dict", model.id().prefix(16));
        let quoted = pattern.replace('\\', r"\\").replace('"', r#"\""#);
        Ok(Self {
            content: Bytes::copy_from_slice(model.primer().dictionary()),
            dictionary: Dictionary::new(model),
            use_as_dictionary: headers::value(format!(r#"match="{quoted}""#)),
            link: headers::value(format!(r#"<{path}>; rel="compression-dictionary""#)),
            path,
        })
    }

    pub(super) fn response<B>(&self) -> Response<Body<B>> {
        let mut response = Response::new(Body::fixed(self.content.clone()));
        response.headers_mut().extend([
            (HeaderName::from_static("use-as-dictionary"), self.use_as_dictionary.clone()),
            (CACHE_CONTROL, HeaderValue::from_static("public, max-age=31536000, immutable")),
            (CONTENT_TYPE, HeaderValue::from_static("application/octet-stream")),
            (CONTENT_LENGTH, self.content.len().into()),
        ]);
        response
    }

    fn is_held(&self, request: &HeaderMap) -> bool {
        request
            .get(AVAILABLE)
            .is_some_and(|held| self.dictionary.announcement == held.as_bytes().trim_ascii())
    }

    /// Invites the reader of a page to fetch the dictionary, unless it has.
    pub(super) fn invite(&self, request: &HeaderMap, response: &mut HeaderMap) {
        if !self.is_held(request) && policy::has_media_type(response, "text/html") {
            response.append(LINK, self.link.clone());
        }
    }

    /// Whether the client holds the dictionary, and may read the response (section 9.3.3).
    pub(super) fn is_usable(&self, request: &HeaderMap, response: &HeaderMap) -> bool {
        let readable = match (request.get(FETCH_SITE), request.get(FETCH_MODE)) {
            (None, _) | (_, None) => true,
            (Some(site), Some(mode))
                if site == "same-origin" || mode == "navigate" || mode == "same-origin" =>
            {
                true
            }
            (_, Some(mode)) => {
                match (request.get(ORIGIN), response.get(ACCESS_CONTROL_ALLOW_ORIGIN)) {
                    (Some(origin), Some(allowed)) => {
                        mode == "cors" && (allowed == "*" || allowed == origin)
                    }
                    _ => false,
                }
            }
        };
        readable && self.is_held(request)
    }
}

struct Writer {
    inner: Box<dyn WriteStream>,
    header: [u8; HEADER_LEN],
    started: bool,
}

impl Writer {
    fn start(&mut self, out: &mut Vec<u8>) {
        if !std::mem::replace(&mut self.started, true) {
            out.extend_from_slice(&self.header);
        }
    }
}

impl WriteStream for Writer {
    fn write(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.start(out);
        self.inner.write(input, out)
    }

    fn can_flush(&self) -> bool {
        true
    }

    fn flush(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.inner.flush(out)
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.finish_with(&[], out)
    }

    fn finish_with(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.start(out);
        self.started = false;
        self.inner.finish_with(input, out)
    }

    fn cost(&self, len: usize, flushes: bool) -> usize {
        self.inner.cost(len, flushes)
    }
}

/// zstd would skip the header unread, so it is checked here.
struct Reader {
    inner: Box<dyn ReadStream>,
    header: [u8; HEADER_LEN],
    seen: Vec<u8>,
}

impl ReadStream for Reader {
    fn read(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.seen.extend_from_slice(take_up_to(input, HEADER_LEN - self.seen.len()));
        check_magic(&self.seen, &MAGIC, "a dcz header")?;
        if !self.header.starts_with(&self.seen) {
            return Err(Error::corrupt("a dcz body names another dictionary"));
        }
        self.inner.read(input, out)
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.inner.finish(out)
    }

    fn is_at_end(&self) -> bool {
        self.inner.is_at_end()
    }

    fn tables_len(&self) -> usize {
        self.inner.tables_len()
    }

    fn restart(&mut self) {
        self.seen.clear();
        self.inner.restart();
    }
}
