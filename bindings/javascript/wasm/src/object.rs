//! What a handle stands for.

use tightwire::{
    Config, Error, Model, Result,
    wire::{
        ByteDecompressor, MessageCompressor, MessageDecompressor, Packer, Unpacker,
        websocket::{self, Kind},
    },
};

use crate::socket::SocketReader;

/// The TypeScript in this package never causes it.
pub const MISUSE: Error = Error::Corrupt { reason: "the WebAssembly module was called wrongly" };

/// Keep the message out of compression.
const STORE: u32 = 1;
/// The message is text.
const TEXT: u32 = 2;
/// The stream ends here.
const FINISH: u32 = 4;
/// Go on with the message that the last call left unfinished.
const RESUME: u32 = 8;

/// The status of a call that needs more input, or to be resumed, before it can give anything.
const NOTHING: i32 = 0;
const GAVE_BYTES: i32 = 1;
const GAVE_TEXT: i32 = 2;

pub enum Object {
    Model(Model),
    Config(Config),
    MessageCompressor(MessageCompressor),
    MessageDecompressor(MessageDecompressor),
    ByteDecompressor(ByteDecompressor),
    Packer(Packer),
    Unpacker(Unpacker),
    SocketCompressor(websocket::Compressor),
    SocketDecompressor(SocketReader),
}

impl Object {
    pub fn coder(name: &str, config: Config) -> Result<Self> {
        Ok(match name {
            "MessageCompressor" => Self::MessageCompressor(MessageCompressor::new(config)),
            "MessageDecompressor" => Self::MessageDecompressor(MessageDecompressor::new(config)),
            "ByteDecompressor" => Self::ByteDecompressor(ByteDecompressor::new(config)),
            "Packer" => Self::Packer(Packer::new(config)),
            "Unpacker" => Self::Unpacker(Unpacker::new(config)),
            "SocketCompressor" => Self::SocketCompressor(websocket::Compressor::new(config)),
            "SocketDecompressor" => Self::SocketDecompressor(SocketReader::new(config)),
            _ => return Err(MISUSE),
        })
    }

    pub fn config(&self) -> Result<&Config> {
        if let Self::Config(config) = self { Ok(config) } else { Err(MISUSE) }
    }

    pub fn model(&self) -> Result<&Model> {
        if let Self::Model(model) = self { Ok(model) } else { Err(MISUSE) }
    }

    /// Makes one call to a coder, which `flags` choose, and returns its status.
    pub fn run(&mut self, flags: u32, input: &mut &[u8], out: &mut Vec<u8>) -> Result<i32> {
        let (stores, finishes) = (flags & STORE != 0, flags & FINISH != 0);
        let kind = if flags & TEXT != 0 { Kind::Text } else { Kind::Binary };
        match self {
            Self::MessageCompressor(coder) if finishes => coder.finish(out)?,
            Self::MessageCompressor(coder) if stores => coder.store(input, out)?,
            Self::MessageCompressor(coder) => coder.compress(input, out)?,
            Self::MessageDecompressor(coder) if finishes => coder.finish()?,
            Self::MessageDecompressor(coder) => {
                if !coder.decompress_into(input, out)? {
                    return Ok(NOTHING);
                }
            }
            Self::ByteDecompressor(coder) if finishes => while coder.finish(out)? {},
            Self::ByteDecompressor(coder) => return gather(coder, input, out),
            Self::Packer(coder) if stores => coder.store(input, out)?,
            Self::Packer(coder) => coder.pack(input, out)?,
            Self::Unpacker(coder) => coder.unpack(input, out)?,
            Self::SocketCompressor(coder) if stores => coder.store(kind, input, out)?,
            Self::SocketCompressor(coder) => coder.compress(kind, input, out)?,
            Self::SocketDecompressor(_) if kind == Kind::Text => return Err(websocket::TEXT_FRAME),
            Self::SocketDecompressor(reader) => {
                if flags & RESUME == 0 {
                    reader.begin(input);
                }
                match reader.advance(out)? {
                    None => return Ok(NOTHING),
                    Some(Kind::Text) => return Ok(GAVE_TEXT),
                    Some(Kind::Binary) => {}
                }
            }
            Self::Model(_) | Self::Config(_) => return Err(MISUSE),
        }
        Ok(GAVE_BYTES)
    }
}

/// Decodes until there is a block's worth, so that short frames do not cost a call each.
fn gather(coder: &mut ByteDecompressor, input: &mut &[u8], out: &mut Vec<u8>) -> Result<i32> {
    while out.len() < 64 << 10 {
        match coder.decompress(input, out) {
            Ok(true) => {}
            Err(error) if out.is_empty() => return Err(error),
            // The good bytes go first, and the next call meets the error again.
            Ok(false) | Err(_) => break,
        }
    }
    Ok(if out.is_empty() { NOTHING } else { GAVE_BYTES })
}
