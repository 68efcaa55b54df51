//! A request in two codings, where each byte on the wire can stand for a thousand small pieces.
//!
//! An input is a byte that picks both codings, and then a head, a piece to repeat, and a tail.

use std::convert::Infallible;

use ::http::{Request, Response, header::CONTENT_ENCODING};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use tightwire::{
    Algorithm, Error,
    http::{Body, RequestDecompressionLayer},
};
use tower::{Layer, ServiceExt, service_fn};

use super::{containers::mend_header, *};
use crate::hostile::{attacks, member};

const OUTER: [Algorithm; 2] = [Algorithm::Gzip, Algorithm::Zstd];
/// What may lie between two codings that neither bytes in nor bytes out pay for.
const MIDDLE_ALLOWANCE: usize = 256 << 10;
const NESTED_LEN: usize = 4 * MIDDLE_ALLOWANCE;

/// With no tight total, which would end the outer coding before the rule had to.
static SERVER: LazyLock<RequestDecompressionLayer> = LazyLock::new(|| {
    RequestDecompressionLayer::new().max_body(NESTED_LEN as u64).accept_model(model())
});

fn inner_codings() -> Vec<String> {
    let ours = Algorithm::ALL.iter().map(|algorithm| format!("tw-{algorithm}"));
    ours.chain(STANDARD.map(|algorithm| algorithm.to_string())).collect()
}

pub fn check(input: &[u8]) {
    let Some((&pick, input)) = input.split_first() else { return };
    let mut pieces = pieces(input);
    pieces.iter_mut().for_each(|piece| mend_header(piece));
    let [head, unit, tail @ ..] = &pieces[..] else { return };
    let (inner, outer) = (inner_codings(), OUTER[usize::from(pick) % OUTER.len()]);
    let inner = &inner[usize::from(pick) / OUTER.len() % inner.len()];

    let units = member(outer, &repeated(unit)).repeat(NESTED_LEN / REPEATED_LEN / 2);
    let wire = Bytes::from([member(outer, head), units, member(outer, &tail.concat())].concat());
    let request = Request::post("/").header(CONTENT_ENCODING, format!("{inner}, {outer}"));
    let request = request.body(Full::new(wire.clone())).unwrap();
    let limits = Limits { output: NESTED_LEN, ..LIMITS };
    let _ = limits.hold(2 * wire.len() + MIDDLE_ALLOWANCE, |plain_len| {
        let mut body = None;
        let handler = service_fn(|request: Request<Body<Full<Bytes>>>| {
            body = Some(request.into_body());
            std::future::ready(Ok::<_, Infallible>(Response::new(())))
        });
        finish(SERVER.layer(handler).oneshot(request)).unwrap();
        let mut body = body.unwrap();
        while let Some(frame) = finish(body.frame()) {
            let frame = frame.map_err(|error| *error.downcast::<Error>().unwrap())?;
            *plain_len += frame.data_ref().map_or(0, Bytes::len);
        }
        Ok(())
    });
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |attack: crate::hostile::Attack| {
        let inner = inner_codings().iter().position(|coding| *coding == attack.coding()).unwrap();
        [vec![(inner * OUTER.len()) as u8], attack.parts().join(SEPARATOR)].concat()
    };
    attacks().into_iter().map(seed).collect()
}
