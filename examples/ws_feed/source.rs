//! What the feed sends.

use std::{
    fs,
    hash::{BuildHasher, RandomState},
    path::Path,
    time::{SystemTime, UNIX_EPOCH},
};

use tightwire::broadcast::Message;

/// The default limit, for the feed and for its readers.
const MAX_LINE_LEN: usize = 16 << 20;

/// Each line of a file without its ending: as text if it is UTF-8, and otherwise as binary.
pub fn lines(path: &Path) -> Result<Vec<Message>, String> {
    let blame = |problem: String| format!("{}: {problem}", path.display());
    let file = fs::read(path).map_err(|error| blame(error.to_string()))?;
    let file = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&file);
    let ending = if file.contains(&b'\n') { b'\n' } else { b'\r' };
    let mut messages = Vec::new();
    for line in file.split_inclusive(|&byte| byte == ending) {
        let line = line.strip_suffix(b"\r\n").or(line.strip_suffix(&[ending])).unwrap_or(line);
        if line.len() > MAX_LINE_LEN {
            return Err(blame(format!("line {} is over 16 MiB", messages.len() + 1)));
        }
        messages.push(str::from_utf8(line).map_or_else(|_| line.into(), Message::from));
    }
    if messages.is_empty() { Err(blame("it has no lines".into())) } else { Ok(messages) }
}

/// Trades in a few invented shares, whose prices wander.
pub fn trades() -> impl Iterator<Item = Message> {
    let mut cents = [("ACME", 18_250u64), ("BOLT", 4_312), ("CRUX", 92_775), ("DUNE", 761)];
    let dice = RandomState::new();
    (1u64..).map(move |id| {
        let roll = |die: u8, sides: u64| dice.hash_one((id, die)) % sides;
        let (symbol, price) = &mut cents[roll(0, 4) as usize];
        *price = (*price + roll(1, 5)).saturating_sub(2).max(100);
        let (side, size) = (["buy", "sell"][roll(2, 2) as usize], 5 * (1 + roll(3, 40)));
        let time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        let price = format!("{}.{:02}", *price / 100, *price % 100);
        format!(
            r#"{{"type":"trade","id":{id},"symbol":"{symbol}","side":"{side}","price":"{price}","size":{size},"time":{time}}}"#
        )
        .into()
    })
}
