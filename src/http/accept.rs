//! `Accept-Encoding`, by RFC 9110, section 12.5.3.

use http::{HeaderMap, HeaderValue, header::ACCEPT_ENCODING};

use super::headers::is_token;
use crate::fields::elements;

/// In thousandths. Zero refuses.
pub(super) type Weight = u16;
const FULL: Weight = 1000;

/// Each coding that a request names, with its weight.
pub(super) struct Accepted<'a>(Vec<(&'a [u8], Weight)>);

impl<'a> Accepted<'a> {
    /// A weight that cannot be read counts as zero: sending nothing coded is always safe.
    pub(super) fn parse(request: &'a HeaderMap) -> Self {
        let parse = |element: &'a [u8]| {
            let mut parts = element.splitn(2, |&byte| byte == b';').map(<[u8]>::trim_ascii);
            (
                parts.next().unwrap_or_default(),
                parts.next().map_or(Some(FULL), parse_weight).unwrap_or(0),
            )
        };
        Self(elements(request, ACCEPT_ENCODING).map(parse).collect())
    }

    /// The lowest weight given to `token` by name.
    pub(super) fn named(&self, token: &HeaderValue) -> Option<Weight> {
        self.0.iter().filter(|(name, _)| is_token(name, token)).map(|&(_, weight)| weight).min()
    }

    /// The weight of `token`, which `*` gives if nothing else does.
    pub(super) fn named_or_any(&self, token: &HeaderValue) -> Option<Weight> {
        self.named(token).or_else(|| self.named(&HeaderValue::from_static("*")))
    }

    pub(super) fn identity(&self) -> Option<Weight> {
        self.named_or_any(&HeaderValue::from_static("identity"))
    }
}

/// `q=` and a number from 0 to 1 with at most three decimals (section 12.4.2).
fn parse_weight(parameter: &[u8]) -> Option<Weight> {
    let (units, decimals) = match parameter {
        [b'q' | b'Q', b'=', units @ (b'0' | b'1')] => (units, &[][..]),
        [b'q' | b'Q', b'=', units @ (b'0' | b'1'), b'.', decimals @ ..] if decimals.len() <= 3 => {
            (units, decimals)
        }
        _ => return None,
    };
    let mut digits = [units].into_iter().chain(decimals).zip([FULL, 100, 10, 1]);
    let weight = digits.try_fold(0, |sum, (digit, place)| {
        digit.is_ascii_digit().then(|| sum + Weight::from(digit - b'0') * place)
    });
    weight.filter(|&weight| weight <= FULL)
}
