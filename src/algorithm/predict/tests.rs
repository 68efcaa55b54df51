use super::*;
use crate::testing;

fn samples() -> Vec<Vec<u8>> {
    let mut next = testing::numbers(3);
    let mut messages = testing::events(600);
    messages.extend([vec![0; 20_000], b"abc".repeat(3000), (0..=255).collect(), vec![0xff; 3]]);
    messages.push((0..900).map(|_| next() as u8).collect());
    messages
}

/// Codes every sample with one kernel, checks that the other decodes it, and returns the codes.
fn cross(portable_encoder: bool, coder: impl Fn() -> Box<dyn EitherRole>) -> Vec<Vec<u8>> {
    let (mut encoder, mut decoder) = (coder(), coder());
    let round_trip = |message: Vec<u8>| {
        let (mut code, mut decoded) = (Vec::new(), Vec::new());
        testing::use_portable_kernels(portable_encoder);
        encoder.compress(&message, &mut code).unwrap();
        testing::use_portable_kernels(!portable_encoder);
        decoder.decompress(&code, message.len(), &mut decoded).unwrap();
        assert_eq!(decoded, message);
        code
    };
    samples().into_iter().map(round_trip).collect()
}

#[test]
fn both_kernels_write_and_read_the_same_bits() {
    let events = testing::events(400);
    let events: Vec<&[u8]> = events.iter().map(Vec::as_slice).collect();
    let body = train(&events, 1 << 20);
    testing::use_portable_kernels(true);
    assert_eq!(train(&events, 1 << 20), body);

    let model = std::sync::Arc::new(Frozen::read(&body, 1 << 20).unwrap());
    let coders: [&dyn Fn() -> Box<dyn EitherRole>; 4] = [
        &|| Box::new(Learner::new(*SIZE_LOGS.start())),
        &|| Box::new(model.primed(DEFAULT_SIZE_LOG, Asker::Own)),
        &|| Box::new(Alone::new(None)),
        &|| Box::new(Alone::new(Some(model.clone()))),
    ];
    for coder in coders {
        assert_eq!(cross(true, coder), cross(false, coder));
    }
}

#[test]
fn a_million_messages_that_change_shape_recover_and_saturate_no_weight() {
    const WINDOW: usize = 20_000;
    let mut next = testing::numbers(5);
    let mut message = |index: usize| match index {
        ..500_000 => format!(r#"{{"n":{index},"v":{}}}"#, next() % 1000),
        _ => format!("GET /p/{} {}ms", ["a", "list", "item"][next() as usize % 3], next() % 300),
    };
    let (mut veteran, mut fresh) = (Learner::new(DEFAULT_SIZE_LOG), Learner::new(DEFAULT_SIZE_LOG));
    let (mut sizes, mut fresh_size, mut code) = (vec![0; 1_000_000 / WINDOW], 0, Vec::new());
    for index in 0..1_000_000 {
        let message = message(index);
        veteran.encode(message.as_bytes(), &mut code);
        sizes[index / WINDOW] += code.drain(..).len();
        if (500_000..500_000 + WINDOW).contains(&index) {
            fresh.encode(message.as_bytes(), &mut code);
            fresh_size += code.drain(..).len();
        }
    }
    let (before, after) = sizes.split_at(sizes.len() / 2);
    assert!(before.iter().all(|&size| size <= before[0] * 11 / 10), "{before:?}");
    assert!(
        after.iter().all(|&size| size <= fresh_size * 21 / 20),
        "{after:?} against {fresh_size}"
    );
    assert!(veteran.weights.largest_logit() < i16::MAX as u16);
}
