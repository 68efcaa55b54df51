//! Bodies that no tonic peer would send.

use std::sync::atomic::Ordering::Relaxed;

use tightwire::{Error, wire::Packer};

use super::*;
use crate::grpc_bodies::{framed, read_request};

fn packed(config: &Config, message: &[u8]) -> Vec<u8> {
    let mut envelope = Vec::new();
    Packer::new(config).pack(message, &mut envelope).unwrap();
    framed(1, &envelope)
}

/// What a server with the model reads of a request.
async fn read(body: &[u8], piece_len: usize) -> (Vec<u8>, Result<(), Status>) {
    read_request(&ServerLayer::new(modelled()), &token("predict", &model()), body, piece_len).await
}

#[tokio::test]
async fn chunks_may_end_anywhere() {
    let messages = [events(2, 2), vec![vec![], noise(9)]].concat();
    let plain: Vec<_> = messages.iter().map(|message| framed(0, message)).collect();
    let each_both_ways = messages
        .iter()
        .zip(&plain)
        .flat_map(|(message, plain)| [packed(&modelled(), message), plain.clone()]);
    let body = Vec::from_iter(each_both_ways).concat();
    for piece_len in 1..=body.len() {
        let (read, ending) = read(&body, piece_len).await;
        assert!(
            ending.is_ok()
                && read == Vec::from_iter(plain.iter().map(|each| each.repeat(2))).concat()
        );
    }
}

#[tokio::test]
async fn damage_is_internal_and_comes_after_the_messages_before_it() {
    let message = &events(2, 1)[0];
    let good = packed(&modelled(), message);
    let flipped = flips(&good[5..]).map(|envelope| framed(1, &envelope));
    let shortened = cuts(&good[5..]).map(|envelope| framed(1, &envelope));
    let strangers =
        [Algorithm::Brotli, Algorithm::Quick].map(|other| packed(&other.into(), &text(999)));
    for bad in flipped.chain(shortened).chain(cuts(&good).skip(1)).chain(strangers) {
        let (read, ending) = read(&[&good[..], &bad].concat(), usize::MAX).await;
        // The last bits of a code may be free.
        let Err(status) = ending else {
            assert_eq!(read, framed(0, message).repeat(2));
            continue;
        };
        assert_eq!((status.code(), read), (Code::Internal, framed(0, message)));
        assert!(std::error::Error::source(&status).is_some());
    }
}

#[tokio::test]
async fn a_declared_length_is_refused_before_its_bytes_come() {
    let status = read(b"\x01\xff\xff\xff\xff", 1).await.1.unwrap_err();
    assert_eq!(status.code(), Code::ResourceExhausted);
    let source = std::error::Error::source(&status).unwrap().downcast_ref();
    assert!(matches!(source, Some(Error::LimitExceeded { .. })));
}

#[tokio::test]
async fn a_short_envelope_of_megabytes_is_decoded_off_the_runtime_in_every_algorithm() {
    let message = vec![b'a'; 2 * MIB];
    for &algorithm in Algorithm::ALL {
        let (layer, token) = (ServerLayer::new(algorithm), format!("tw-{algorithm}"));
        let body = packed(&algorithm.into(), &message);
        let mut reading = Box::pin(read_request(&layer, &token, &body, usize::MAX));
        let mut work_here = 0;
        let (read, ending) = std::future::poll_fn(|cx| {
            let (polled, work) = tightwire::__measure_work(|| reading.as_mut().poll(cx));
            work_here += work;
            polled
        })
        .await;
        assert!(ending.is_ok() && read == framed(0, &message), "{algorithm}");
        assert!(work_here < MIB, "{algorithm}: {work_here}");
    }
}

#[tokio::test]
async fn a_flood_of_tiny_messages_gives_other_tasks_their_turn() {
    for message in [packed(&modelled(), &events(2, 1)[0]), framed(0, b"")] {
        let turns = count_turns();
        assert!(read(&message.repeat(50_000), usize::MAX).await.1.is_ok());
        assert!(turns.load(Relaxed) > 20);
    }
}

#[tokio::test]
async fn what_is_not_grpc_passes_untouched() {
    let reflect = service_fn(async |request: http::Request<Body>| {
        let (head, body) = request.into_parts();
        let mut response = http::Response::new(body);
        *response.headers_mut() = head.headers;
        Ok::<_, BoxError>(response)
    });
    let service = eager(modelled()).layer(ServerLayer::new(modelled()).layer(reflect));
    for media_type in ["text/plain", "application/grpc-web+proto"] {
        let request = http::Request::post("/")
            .header("content-type", media_type)
            .header("grpc-encoding", "tw-predict");
        let request = request.body("\x01 no message".to_owned()).unwrap();
        let headers = request.headers().clone();
        let response = service.clone().oneshot(request).await.unwrap();
        assert_eq!(response.headers(), &headers);
        assert_eq!(response.collect().await.unwrap().to_bytes(), "\x01 no message");
    }
}
