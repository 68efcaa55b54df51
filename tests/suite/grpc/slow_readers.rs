//! Readers that stand still while short messages keep coming, each in a frame of its own.

use std::{
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use http_body::Frame;
use http_body_util::StreamBody;
use tokio::time::sleep;

use super::*;
use crate::grpc_bodies::{call, framed};

/// More than a stream's window holds of them.
const MESSAGES: usize = 60_000;

fn message() -> Bytes {
    framed(0, &text(300)).into()
}

/// One message over and over, which makes the shortest frames. It counts those that it has given.
fn flood(given: Arc<AtomicUsize>) -> Body {
    let frames = stream::repeat(message()).take(MESSAGES).map(move |message| {
        given.fetch_add(1, Relaxed);
        Ok::<_, Status>(Frame::data(message))
    });
    Body::new(StreamBody::new(frames))
}

/// Waits until the writer has been held back, and then reads all that it sends.
async fn read_late(body: Body, given: &AtomicUsize) -> Result<usize, Status> {
    // The clock moves only once the writer is held back, or has written everything.
    sleep(Duration::from_secs(1)).await;
    assert!((1..MESSAGES).contains(&given.load(Relaxed)), "{given:?}");
    let chunks = body.into_data_stream();
    let len = chunks.try_fold(0, async |len, chunk| Ok(len + chunk.len())).await?;
    Ok(len / message().len())
}

#[tokio::test(start_paused = true)]
async fn with_our_windows_a_reader_that_pauses_gets_every_message_on_either_side() {
    let given = Arc::new(AtomicUsize::new(0));
    let requests_given = given.clone();
    let handler = service_fn(move |request: http::Request<Body>| {
        let given = requests_given.clone();
        async move {
            assert_eq!(read_late(request.into_body(), &given).await?, MESSAGES);
            given.store(0, Relaxed);
            let response = http::Response::builder().header("content-type", "application/grpc");
            Ok::<_, BoxError>(response.body(flood(given))?)
        }
    });
    let (channel, incoming) = in_memory(grpc::endpoint("http://test").unwrap());
    let server = grpc::server().layer(ServerLayer::new(Algorithm::Quick).stateful_streams());
    let _server =
        AbortOnDropHandle::new(tokio::spawn(server.serve_with_incoming(handler, incoming)));

    let layer = eager(Algorithm::Quick).stateful_streams();
    let channel = layer.layer(channel);
    let response =
        without_hanging(channel.oneshot(call().body(flood(given.clone())).unwrap())).await;
    let read = without_hanging(read_late(response.unwrap().into_body(), &given)).await;
    assert_eq!(read.unwrap(), MESSAGES);
    assert!(layer.received().wire_bytes < 10 * MESSAGES as u64);
}
