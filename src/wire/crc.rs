//! CRC-32C, continued from a seed.

#[cfg(not(target_family = "wasm"))]
pub(super) use crc32c::crc32c_append as crc;

/// WebAssembly has no instruction for it, and ready-made tables would be a tenth of the download.
#[cfg(target_family = "wasm")]
pub(super) fn crc(seed: u32, bytes: &[u8]) -> u32 {
    use std::sync::LazyLock;

    use crc::{CRC_32_ISCSI, Crc, Table};

    type Tables = Crc<u32, Table<16>>;
    static TABLES: LazyLock<Box<Tables>> = LazyLock::new(|| Box::new(Tables::new(&CRC_32_ISCSI)));
    let mut digest = TABLES.digest_with_initial((!seed).reverse_bits());
    digest.update(bytes);
    digest.finalize()
}
