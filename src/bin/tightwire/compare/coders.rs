//! Our codecs and their peers behind one interface, and one timed run of any of them.
//!
//! Ours pay for their framing and checks. The peers go bare, as their own libraries write them.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress};
use tightwire::{
    Algorithm, Config,
    wire::{
        ByteCompressor, ByteDecompressor, MessageCompressor, MessageDecompressor, Packer, Unpacker,
    },
};
use zstd::zstd_safe::{
    self, CCtx, CParameter, DCtx, InBuffer, OutBuffer, zstd_sys::ZSTD_EndDirective,
};

/// How messages travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    /// In order on one connection, flushed after each.
    Stream,
    /// Each by itself.
    Alone,
}

#[derive(Clone)]
pub enum Coder {
    Ours(Config),
    /// An empty dictionary is none.
    Zstd {
        level: i32,
        dictionary: Vec<u8>,
    },
    Deflate {
        level: u32,
    },
    Brotli {
        level: i32,
    },
}

/// One direction of a coder: a message or a code in, the other appended.
pub trait Half {
    fn process(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()>;

    /// Memory that a C library holds, which Rust's allocator does not see.
    fn foreign_bytes(&self) -> usize {
        0
    }
}

impl<F: FnMut(&[u8], &mut Vec<u8>) -> Result<()>> Half for F {
    fn process(&mut self, input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self(input, out)
    }
}

fn half(process: impl FnMut(&[u8], &mut Vec<u8>) -> Result<()> + 'static) -> Box<dyn Half> {
    Box::new(process)
}

impl Coder {
    /// It writes into spare capacity, so `out` must have room for the message and a little more.
    pub fn encoder(&self, setting: Setting) -> Result<Box<dyn Half>> {
        Ok(match (self, setting) {
            (Self::Ours(config), Setting::Stream) => {
                let mut compressor = MessageCompressor::new(config);
                half(move |message, out| Ok(compressor.compress(message, out)?))
            }
            (Self::Ours(config), Setting::Alone) => {
                let mut packer = Packer::new(config);
                half(move |message, out| Ok(packer.pack(message, out)?))
            }
            (Self::Zstd { level, dictionary }, _) => {
                let mut context = CCtx::create();
                context.set_parameter(CParameter::CompressionLevel(*level)).map_err(zstd_error)?;
                context.load_dictionary(dictionary).map_err(zstd_error)?;
                Box::new(ZstdEncoder(context, setting))
            }
            (Self::Deflate { level }, _) => deflate_encoder(*level, setting),
            (Self::Brotli { level }, _) => {
                brotli_encoder(Config::new(Algorithm::Brotli).level(*level)?, setting)?
            }
        })
    }

    /// `out` must have room for the message.
    pub fn decoder(&self, setting: Setting) -> Result<Box<dyn Half>> {
        Ok(match (self, setting) {
            (Self::Ours(config), Setting::Stream) => {
                let mut decompressor = MessageDecompressor::new(config);
                half(move |mut code, out| {
                    ensure!(
                        decompressor.decompress_into(&mut code, out)?,
                        "a message is held back"
                    );
                    Ok(())
                })
            }
            (Self::Ours(config), Setting::Alone) => {
                let mut unpacker = Unpacker::new(config);
                half(move |code, out| Ok(unpacker.unpack(code, out)?))
            }
            (Self::Zstd { dictionary, .. }, _) => {
                let mut context = DCtx::create();
                context.load_dictionary(dictionary).map_err(zstd_error)?;
                Box::new(ZstdDecoder(context))
            }
            (Self::Deflate { .. }, _) => deflate_decoder(setting),
            (Self::Brotli { .. }, _) => brotli_decoder(setting)?,
        })
    }
}

fn zstd_error(code: usize) -> anyhow::Error {
    anyhow!("zstd: {}", zstd_safe::get_error_name(code))
}

struct ZstdEncoder(CCtx<'static>, Setting);

impl Half for ZstdEncoder {
    fn process(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let directive = match self.1 {
            Setting::Stream => ZSTD_EndDirective::ZSTD_e_flush,
            Setting::Alone => ZSTD_EndDirective::ZSTD_e_end,
        };
        let (mut source, mut target) =
            (InBuffer::around(message), OutBuffer::around_pos(out, out.len()));
        self.0.compress_stream2(&mut target, &mut source, directive).map(drop).map_err(zstd_error)
    }

    fn foreign_bytes(&self) -> usize {
        self.0.sizeof()
    }
}

struct ZstdDecoder(DCtx<'static>);

impl Half for ZstdDecoder {
    fn process(&mut self, code: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let (mut source, mut target) =
            (InBuffer::around(code), OutBuffer::around_pos(out, out.len()));
        while source.pos() < code.len() {
            self.0.decompress_stream(&mut target, &mut source).map_err(zstd_error)?;
        }
        Ok(())
    }

    fn foreign_bytes(&self) -> usize {
        self.0.sizeof()
    }
}

/// What ends each flush, and WebSocket leaves out (RFC 7692).
const DEFLATE_TAIL: [u8; 4] = [0, 0, 0xff, 0xff];

fn deflate_encoder(level: u32, setting: Setting) -> Box<dyn Half> {
    let mut deflate = Compress::new(Compression::new(level), false);
    half(move |message, out| {
        if setting == Setting::Alone {
            deflate.compress_vec(message, out, FlushCompress::Finish)?;
            deflate.reset();
        } else if !message.is_empty() {
            deflate.compress_vec(message, out, FlushCompress::Sync)?;
            out.truncate(out.len() - DEFLATE_TAIL.len());
        }
        Ok(())
    })
}

fn deflate_decoder(setting: Setting) -> Box<dyn Half> {
    let mut inflate = Decompress::new(false);
    half(move |code, out| {
        inflate.decompress_vec(code, out, FlushDecompress::Sync)?;
        if setting == Setting::Alone {
            inflate.reset(false);
        } else if !code.is_empty() {
            inflate.decompress_vec(&DEFLATE_TAIL, out, FlushDecompress::Sync)?;
        }
        Ok(())
    })
}

fn brotli_encoder(config: Config, setting: Setting) -> Result<Box<dyn Half>> {
    let mut compressor = ByteCompressor::raw(&config)?;
    Ok(half(move |message, out| {
        if setting == Setting::Alone {
            compressor = ByteCompressor::raw(&config)?;
        }
        compressor.compress(message, out)?;
        Ok(if setting == Setting::Alone { compressor.finish(out) } else { compressor.flush(out) }?)
    }))
}

fn brotli_decoder(setting: Setting) -> Result<Box<dyn Half>> {
    let mut decompressor = ByteDecompressor::raw(Algorithm::Brotli)?;
    Ok(half(move |mut code, out| {
        if setting == Setting::Alone {
            decompressor = ByteDecompressor::raw(Algorithm::Brotli)?;
        }
        while decompressor.decompress(&mut code, out)? {}
        Ok(())
    }))
}

/// Room for the code of `message`, however badly it goes.
pub fn room_for(message: &[u8]) -> usize {
    message.len() + message.len() / 4 + 128
}

/// The outcome of coding some messages, with the best times of any runs merged in.
#[derive(Clone, Copy)]
pub struct Run {
    pub wire_bytes: usize,
    pub encode: Duration,
    pub decode: Duration,
}

impl Run {
    /// Encodes `messages` with fresh state, decodes them, and verifies each.
    pub fn of(coder: &Coder, setting: Setting, messages: &[Vec<u8>]) -> Result<Self> {
        // Filling the buffer first keeps page faults out of the timing.
        let mut wire = vec![1; messages.iter().map(|message| room_for(message)).sum()];
        let mut ends = vec![0; messages.len()];
        let mut encoder = coder.encoder(setting)?;
        let mut decoder = coder.decoder(setting)?;
        let mut decoded =
            Vec::with_capacity(messages.iter().map(|message| room_for(message)).max().unwrap_or(0));
        if let (Setting::Alone, Some(first)) = (setting, messages.first()) {
            // Dictionaries are prepared on first use, which a long-lived coder pays for once.
            wire.clear();
            encoder.process(first, &mut wire)?;
            decoder.process(&wire, &mut decoded)?;
        }

        wire.clear();
        let started = Instant::now();
        for (message, end) in messages.iter().zip(&mut ends) {
            encoder.process(message, &mut wire)?;
            *end = wire.len();
        }
        let encode = started.elapsed();

        let (started, mut start) = (Instant::now(), 0);
        for (message, &end) in messages.iter().zip(&ends) {
            decoded.clear();
            decoder.process(&wire[start..end], &mut decoded)?;
            ensure!(decoded == *message, "a message came back changed");
            start = end;
        }
        Ok(Self { wire_bytes: wire.len(), encode, decode: started.elapsed() })
    }

    pub fn best(self, other: Self) -> Self {
        Self {
            encode: self.encode.min(other.encode),
            decode: self.decode.min(other.decode),
            ..self
        }
    }
}

/// zstd at `level` with whichever of `dictionaries` does best on `measured`, which flatters it.
pub fn zstd_with_best_dictionary(
    level: i32,
    dictionaries: &[Vec<u8>],
    measured: &[Vec<u8>],
) -> Result<Option<Coder>> {
    let mut sized = Vec::new();
    for dictionary in dictionaries {
        let coder = Coder::Zstd { level, dictionary: dictionary.clone() };
        sized.push((Run::of(&coder, Setting::Alone, measured)?.wire_bytes, coder));
    }
    Ok(sized.into_iter().min_by_key(|(size, _)| *size).map(|(_, coder)| coder))
}

/// Dictionaries of 16, 110 and 512 KiB, less any that zstd cannot train on so few samples.
pub fn zstd_dictionaries(training: &[Vec<u8>]) -> Vec<Vec<u8>> {
    [16, 110, 512]
        .iter()
        .filter_map(|kib| zstd::dict::from_samples(training, kib << 10).ok())
        .collect()
}
