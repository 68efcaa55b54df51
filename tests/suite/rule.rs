//! The cost rule of `docs/limits.md`, in counted work and allocated bytes.

use tightwire::{
    Config, Result,
    wire::{ByteDecompressor, MessageDecompressor, Unpacker},
};

use crate::{heap, support::MIB};

const WORK_PER_BYTE: usize = 512;
const ALLOCATED_PER_BYTE: usize = 4096;
const TABLE_BYTES_PER_UNIT: usize = 32;
/// State and buffers that no header chooses.
const FIXED_LEN: usize = 4 * MIB;

/// The limits that a reader was given.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub memory: usize,
    /// On what it decodes.
    pub output: usize,
}

impl Limits {
    pub fn on(self, config: &Config) -> Config {
        config
            .clone()
            .max_memory(self.memory)
            .max_message(self.output)
            .max_total(self.output as u64)
    }

    /// Asserts the rule of `read`, which takes `wire_len` bytes, adds those that it gives to its
    /// argument, and keeps none. It must do all its work on this thread.
    pub fn hold(
        self,
        wire_len: usize,
        read: impl FnOnce(&mut usize) -> Result<()>,
    ) -> Result<usize> {
        let mut plain_len = 0;
        let ((result, work), usage) =
            heap::measure(|| tightwire::__measure_work(|| read(&mut plain_len)));
        // What is refused may have been decoded up to the limit first.
        let refused = if result.is_ok() { 0 } else { 16 * self.output };
        let (bytes, setup) = (wire_len + plain_len, 3 * self.memory + FIXED_LEN);
        let case = format!("{wire_len} bytes in, {plain_len} out, {result:?}: {work} {usage:?}");
        assert!(work <= WORK_PER_BYTE * bytes + setup / TABLE_BYTES_PER_UNIT + refused, "{case}");
        assert!(usage.allocated <= ALLOCATED_PER_BYTE * bytes + setup + refused, "{case}");
        let most_held = 2 * self.memory + FIXED_LEN + 8 * bytes + refused;
        assert!(usage.peak <= most_held as isize, "{case}");
        result.map(|()| plain_len)
    }

    pub fn read_messages(self, config: &Config, wire: &[u8], piece_len: usize) -> Result<usize> {
        let mut decompressor = MessageDecompressor::new(self.on(config));
        self.hold(wire.len(), |plain_len| {
            for mut piece in wire.chunks(piece_len) {
                while let Some(message) = decompressor.decompress(&mut piece)? {
                    *plain_len += message.len();
                }
            }
            decompressor.finish()
        })
    }

    pub fn read_bytes(self, mut decompressor: ByteDecompressor, mut wire: &[u8]) -> Result<usize> {
        self.hold(wire.len(), |plain_len| {
            let mut out = Vec::new();
            while decompressor.decompress(&mut wire, &mut out)? || decompressor.finish(&mut out)? {
                *plain_len += out.drain(..).len();
            }
            Ok(())
        })
    }

    /// Each envelope by itself, and then all again: once it has met them, those that open cost
    /// an unpacker no set-up beyond a window of the size that the message limit can use.
    pub fn open_envelopes(self, config: &Config, envelopes: &[Vec<u8>]) {
        let mut unpacker = Unpacker::new(self.on(config));
        for memory in [self.memory, 0] {
            for envelope in envelopes {
                let _ = Self { memory, ..self }.hold(envelope.len(), |plain_len| {
                    let mut out = Vec::new();
                    unpacker.unpack(envelope, &mut out).map(|()| *plain_len = out.len())
                });
            }
        }
    }
}
