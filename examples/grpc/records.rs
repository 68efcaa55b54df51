//! The messages to send: those of a file, or generated ones.

use bytes::{Buf, Bytes};

/// Reads records behind 4-byte little-endian lengths, or what a `RecordLayer` saved, or lines.
pub fn split(file: Bytes) -> Result<Vec<Bytes>, &'static str> {
    let little_endian = |rest: &mut Bytes| rest.try_get_u32_le().ok();
    let grpc = |rest: &mut Bytes| (rest.try_get_u8() == Ok(0)).then(|| rest.try_get_u32().ok())?;
    behind_lengths(file.clone(), little_endian)
        .or_else(|| behind_lengths(file.clone(), grpc))
        .or_else(|| lines(&file))
        .ok_or("it is neither UTF-8 lines nor whole records behind 4-byte lengths")
}

fn behind_lengths(mut rest: Bytes, take_len: fn(&mut Bytes) -> Option<u32>) -> Option<Vec<Bytes>> {
    let mut records = Vec::new();
    while !rest.is_empty() {
        let len = take_len(&mut rest)? as usize;
        records.push((len <= rest.len()).then(|| rest.split_to(len))?);
    }
    Some(records)
}

fn lines(file: &Bytes) -> Option<Vec<Bytes>> {
    let text = str::from_utf8(file).ok().filter(|text| !text.contains('\0'))?;
    let lines = text.trim_start_matches('\u{feff}').split(['\r', '\n']);
    Some(
        lines.filter(|line| !line.is_empty()).map(|line| file.slice_ref(line.as_bytes())).collect(),
    )
}

/// Protobuf messages, each with a service, an operation, a time and a duration.
pub fn generated() -> Vec<Bytes> {
    const OPERATIONS: [[&str; 2]; 4] = [
        ["shop.frontend", "GET /api/products/{id}"],
        ["shop.frontend", "POST /api/cart"],
        ["shop.checkout", "shop.Payments/Charge"],
        ["shop.catalogue", "SELECT name, price FROM products WHERE id = $1"],
    ];
    let (mut seed, mut time) = (1u64, 1_700_000_000_000u64);
    let span = |_| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        time += seed >> 58;
        let mut span = Vec::new();
        for (tag, text) in [0x0a, 0x12].into_iter().zip(OPERATIONS[(seed >> 40) as usize % 4]) {
            span.extend([tag, text.len() as u8].into_iter().chain(text.bytes()));
        }
        span.extend([0x19].into_iter().chain(time.to_le_bytes()));
        span.extend([0x20, (seed >> 48) as u8 % 128]);
        span.into()
    };
    (0..10_000).map(span).collect()
}
