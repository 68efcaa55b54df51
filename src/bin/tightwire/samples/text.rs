//! Telling text from other bytes, and cutting it into lines.

use anyhow::{Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// The start of a file is enough to judge it by.
const MAX_EXAMINED_LEN: usize = 256 << 10;
const USUAL_LINE_LEN: usize = 200;

/// The name of its encoding and the text, if a byte-order mark says that `bytes` is UTF-16. Other
/// bytes need no decoding: a message is sent as it is, even if it is not valid UTF-8.
pub fn decode(bytes: &[u8]) -> Result<Option<(&'static str, String)>> {
    let marked = Encoding::for_bom(bytes).filter(|marked| marked.0 != UTF_8 && !is_utf32(bytes));
    let Some((encoding, _)) = marked else { return Ok(None) };
    let (name, (text, _, is_damaged)) = (encoding.name(), encoding.decode(bytes));
    ensure!(
        !is_damaged,
        "this has a byte-order mark, but is not valid {name}; check the file, or name its --format"
    );
    Ok(Some((name, text.into())))
}

/// Its little-endian mark starts with UTF-16's.
fn is_utf32(bytes: &[u8]) -> bool {
    matches!(bytes, [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..])
}

pub fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes)
}

/// The lines that are not blank, without what an editor adds.
pub fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let line_end = if bytes.contains(&b'\n') { b'\n' } else { b'\r' };
    let lines = bytes.split(move |&byte| byte == line_end).map(|line| {
        let line = without_mark(line);
        &line[..line.iter().rposition(|&byte| byte != b'\r').map_or(0, |last| last + 1)]
    });
    lines.filter(|line| !line.trim_ascii().is_empty())
}

/// One message from a file, without what an editor adds if it is text.
pub fn tidy(bytes: &[u8]) -> Vec<u8> {
    match str::from_utf8(without_mark(bytes)) {
        Ok(text) if is_clean(text) => {
            text.trim_end_matches(['\r', '\n']).replace("\r\n", "\n").into()
        }
        _ => bytes.to_vec(),
    }
}

fn is_clean(text: &str) -> bool {
    text.chars().all(|c| !c.is_control() || matches!(c, '\t' | '\r' | '\n'))
}

/// Whether `bytes` could be text in any one-byte encoding. Logs hold escapes and the odd damaged
/// byte, and FIX and Hive separate their fields with control bytes.
pub fn is_textual(bytes: &[u8]) -> bool {
    let examined = &bytes[..bytes.len().min(MAX_EXAMINED_LEN)];
    let is_odd = |byte: &&u8| matches!(byte, 0 | 2..=8 | 0x0e..=0x1a | 0x7f);
    // MessagePack and CBOR can be free of odd bytes. They start as no UTF-8 does, and have line
    // feeds only by chance.
    let is_packed = examined.utf8_chunks().next().is_some_and(|start| start.valid().is_empty())
        && !matches!(bytes.last(), Some(b'\n' | b'\r'))
        && examined.len() / lines(examined).count().max(1) > USUAL_LINE_LEN;
    examined.iter().filter(is_odd).count() <= examined.len() / 100 && !is_packed
}

/// Whether it is so much like lines of text that a chain of lengths through it is likely chance.
pub fn is_like_lines(bytes: &[u8]) -> bool {
    let is_ended = matches!(bytes.last(), Some(b'\n' | b'\r'));
    is_textual(bytes) && (is_ended || is_clean_lines(bytes))
}

/// Whether it is several lines, with nothing odd in them.
pub fn is_clean_lines(bytes: &[u8]) -> bool {
    lines(bytes).nth(1).is_some() && str::from_utf8(bytes).is_ok_and(is_clean)
}

/// Whether zeros end its messages, as line feeds would.
pub fn is_ended_by_zeros(bytes: &[u8]) -> bool {
    let Some(body) = bytes.strip_suffix(b"\0") else { return false };
    let is_text = |piece: &[u8]| !piece.is_empty() && str::from_utf8(piece).is_ok_and(is_clean);
    body.contains(&0) && body.split(|&byte| byte == 0).all(is_text)
}

/// Fails on UTF-32 and, if `guess`, on UTF-16 that has no byte-order mark. The zeros in their
/// characters would otherwise pass for the ends of records.
pub fn refuse_wide(bytes: &[u8], guess: bool) -> Result<()> {
    let pairs = bytes[..bytes.len().min(512)].as_chunks::<2>().0;
    let mostly_zero = |side: usize| {
        pairs.iter().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count() * 4
            > pairs.len() * 3
    };
    let encoding = match bytes {
        _ if is_utf32(bytes) => "UTF-32",
        _ if guess && mostly_zero(0) => "UTF-16BE",
        _ if guess && mostly_zero(1) => "UTF-16LE",
        _ => return Ok(()),
    };
    bail!(
        "this is {encoding} text; save it as UTF-8, for example with `iconv -f {encoding} -t UTF-8`"
    )
}
