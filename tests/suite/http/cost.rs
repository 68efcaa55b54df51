//! What a stranger's body can cost, in either direction.
//!
//! These run with no runtime, so that nothing goes to another thread, where it would not be counted.

use futures_util::FutureExt;
use tightwire::{Algorithm, Error, Limit, http::DecompressionLayer};

use super::*;
use crate::{heap, hostile::*, rule::Limits, support::*};

fn fetch(client: &DecompressionLayer, coding: &str, body: impl Into<Body>) -> Response<Body> {
    let server = answering(response(&[("content-encoding", coding)], body));
    finish(client.layer(server).oneshot(request(&[], ()))).unwrap().map(Body::new)
}

#[test]
fn every_attack_keeps_to_the_rule_in_both_directions_and_inside_another_coding() {
    let limits = Limits { memory: 16 * MIB, output: MIB };
    let server = echo(RequestDecompressionLayer::new());
    let client = DecompressionLayer::new().codings(Algorithm::ALL.iter().copied());
    for attack in attacks() {
        let stacked = format!("{}, gzip", attack.coding());
        let nested = member(Algorithm::Gzip, &attack.body(4 * MIB));
        // Between two codings lie twice the bytes in and out, and an allowance.
        for (coding, allowance, wire) in
            [(attack.coding(), 0, attack.body(100_000)), (stacked, 256 << 10, nested)]
        {
            let hold = |reply: &dyn Fn() -> Response<Body>| {
                limits.hold(wire.len() + allowance, |plain_len| {
                    let mut reply = reply();
                    while let Some(frame) = finish(reply.frame()) {
                        *plain_len +=
                            frame.map_err(|_| Error::Truncated)?.into_data().unwrap().len();
                    }
                    if reply.status() == 200 { Ok(()) } else { Err(Error::Truncated) }
                })
            };
            let echoed = hold(&|| finish(send(&server, &[&coding], wire.clone())));
            assert_eq!(hold(&|| fetch(&client, &coding, wire.clone())), echoed, "{}", attack.name);
        }
    }
}

#[test]
fn what_lies_between_two_codings_must_be_paid_for_by_what_comes_in_or_out() {
    let nested =
        |unit: &[u8], count| member(Algorithm::Zstd, &member(Algorithm::Gzip, unit).repeat(count));
    let read = |wire| finish(bytes_of(fetch(&DecompressionLayer::new(), "gzip, zstd", wire)));
    assert_eq!(read(nested(b"a", 10_000)).unwrap().len(), 10_000);
    assert_eq!(read(nested(&noise(100), 100_000)).unwrap().len(), 10_000_000);
    let error =
        read(nested(b"", 100_000)).unwrap_err().downcast::<axum::Error>().unwrap().into_inner();
    assert!(matches!(error.downcast_ref(), Some(Error::LimitExceeded { limit: Limit::Total, .. })));
}

#[test]
fn collected_output_holds_about_its_own_length() {
    let client = DecompressionLayer::new();
    for attack in attacks().iter().filter(|attack| attack.name.ends_with("tiny members")) {
        // Halting at each member keeps them from being gathered into one frame.
        let members = |count| vec![attack.body(1); count];
        for (body, per_byte) in
            [(members(20_000).concat().into(), 2), (halting(members(20_000)), 100)]
        {
            let mut reply = fetch(&client, &attack.coding(), body);
            let (collected, _) = heap::measure(|| finish(reply.body_mut().collect()).unwrap());
            let ((), freed) = heap::measure(|| drop(collected));
            assert!(-freed.held <= 20_000 * per_byte, "{}: {freed:?}", attack.name);
        }
    }
}

#[test]
fn a_pooled_decoder_keeps_nothing_that_a_body_asked_for() {
    let client = DecompressionLayer::new().codings(Algorithm::ALL.iter().copied());
    let bodies = Algorithm::ALL
        .iter()
        .map(|&algorithm| (format!("tw-{algorithm}"), stream(&largest(algorithm), &text(MIB))));
    for (coding, wire) in
        bodies.chain([("br".into(), to_raw(largest(Algorithm::Brotli), &text(4 * MIB)))])
    {
        let (_, usage) = heap::measure(|| {
            finish(bytes_of(fetch(&client, &coding, wire.clone()))).unwrap().len()
        });
        assert!(usage.held < 64 << 10, "{coding} {usage:?}");
    }
}

#[test]
fn an_event_stream_decodes_and_holds_little_on_our_heap_however_long_it_runs() {
    let sent: Vec<_> = events(1, 20_000)
        .into_iter()
        .map(|event| [b"data: ", &event[..], b"\n\n"].concat())
        .collect();
    for coding in ["gzip", "deflate", "br", "zstd", "tw-predict"] {
        let events = response(&[("content-type", "text/event-stream")], halting(sent.clone()));
        let asked = request(&[("accept-encoding", coding)], ());
        let mut reply = finish(through(&CompressionLayer::new(), asked, events));
        let mut wire = Vec::with_capacity(4 * MIB);
        let freed_input = sent.iter().map(Vec::len).sum::<usize>() as isize * 19 / 20;
        let ((), usage) = heap::measure(|| {
            for _ in 0..19_000 {
                wire.extend(finish(reply.frame()).unwrap().unwrap().into_data().unwrap());
            }
        });
        assert!(usage.held + freed_input < 330 << 10, "{coding} {}", usage.held + freed_input);
        wire.extend(finish(bytes_of(reply)).unwrap());
        assert!(wire.len() < sent.concat().len() / 2, "{coding} {}", wire.len());
        assert!(
            finish(bytes_of(fetch(&DecompressionLayer::new(), coding, wire))).unwrap()
                == sent.concat()
        );
    }
}

#[test]
fn an_idle_event_stream_keeps_nothing_of_a_long_event() {
    for coding in ["gzip", "br", "zstd", "tw-predict"] {
        let (_reply, usage) = heap::measure(|| {
            let long = futures_util::stream::iter([Ok::<_, Infallible>(text(2 * MIB + 60_000))]);
            let body = Body::from_stream(long.chain(futures_util::stream::pending()));
            let events = response(&[("content-type", "text/event-stream")], body);
            let asked = request(&[("accept-encoding", coding)], ());
            let mut reply = finish(through(&CompressionLayer::new(), asked, events));
            (0..1000).for_each(|_| drop(reply.frame().now_or_never()));
            reply
        });
        assert!(usage.held < 340 << 10, "{coding} {usage:?}");
    }
}
