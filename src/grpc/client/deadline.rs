//! `grpc-timeout`: at most eight digits, and a unit.

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};

pub(super) const TIMEOUT: HeaderName = HeaderName::from_static("grpc-timeout");
const MAX_COUNT: u128 = 99_999_999;
/// Each with its nanoseconds, the finest first.
const UNITS: [(char, u128); 6] = [
    ('n', 1),
    ('u', 1_000),
    ('m', 1_000_000),
    ('S', 1_000_000_000),
    ('M', 60_000_000_000),
    ('H', 3_600_000_000_000),
];

/// Takes the time that a call has `spent` off its timeout, so that its deadline stays where it was.
pub(super) fn shorten(headers: &mut HeaderMap, spent: Duration) {
    let left = headers.get(TIMEOUT).and_then(parse).map(|all| all.saturating_sub(spent.as_nanos()));
    if let Some(timeout) = left.and_then(format) {
        headers.insert(TIMEOUT, timeout);
    }
}

fn parse(timeout: &HeaderValue) -> Option<u128> {
    let text = timeout.to_str().ok()?;
    UNITS.into_iter().find_map(|(unit, nanos)| {
        Some(u128::from(text.strip_suffix(unit)?.parse::<u32>().ok()?) * nanos)
    })
}

fn format(timeout: u128) -> Option<HeaderValue> {
    let (unit, nanos) = UNITS.into_iter().find(|(_, nanos)| timeout / nanos <= MAX_COUNT)?;
    // The protocol has no timeout of zero.
    format!("{}{unit}", (timeout / nanos).max(1)).try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_left_is_given_in_the_finest_unit_that_fits() {
        let cases = [
            ("1S", "750000u"),
            ("300m", "50000000n"),
            ("5n", "1n"),
            ("99999999H", "99999998H"),
            ("4000000000H", "4000000000H"),
            ("soon", "soon"),
        ];
        for (before, after) in cases {
            let mut headers = HeaderMap::from_iter([(TIMEOUT, HeaderValue::from_static(before))]);
            shorten(&mut headers, Duration::from_millis(250));
            assert_eq!(Vec::from_iter(headers.get_all(TIMEOUT)), [after]);
        }
    }
}
