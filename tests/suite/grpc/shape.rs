//! The codec `shape`, and the manual's steps for moving a fleet to it from `predict`.

use super::*;
use crate::binary::fleet_positions;

/// A layer's settings after the first step, and after the second if it writes `shape`.
fn reading_both(written: Algorithm) -> Config {
    Config::new(written).accept_only([Algorithm::Predict, Algorithm::Shape])
}

#[tokio::test]
async fn a_stream_of_protobuf_takes_fewer_bytes_in_shape_than_in_predict() {
    let sent = fleet_positions(500);
    let carry = async |algorithm| {
        let server = ServerLayer::new(algorithm).stateful_streams();
        let replica = Replica::start(Some(server), Echo::default());
        let wire = Wire::to(&replica);
        let client = wire.client(&eager(algorithm).stateful_streams());
        assert_eq!(client.exchange("Chat", &sent).await.unwrap(), sent);
        wire.last_call()
    };
    let (shape, predict) = (carry(Algorithm::Shape).await, carry(Algorithm::Predict).await);
    for (shape, predict) in shape.iter().zip(&predict) {
        assert_eq!(shape.coding(), Some("tw-stream20-shape"));
        let (shape, predict) = (shape.data.len(), predict.data.len());
        assert!(shape < predict, "{shape} bytes against {predict}");
    }
}

/// The codings of a request and its response, once the client has heard what the server reads.
async fn codings_between(client: Config, server: Config) -> [String; 2] {
    let replica = Replica::with(server);
    let wire = Wire::to(&replica);
    wire.client(&ClientLayer::new(client)).check_every_kind(&events(2, 5)).await;
    let calls = wire.take_calls();
    assert_eq!(calls.len(), 4, "a call was refused and made again");
    calls[3].each_ref().map(|seen| seen.coding().unwrap_or("plain").to_owned())
}

#[tokio::test]
async fn with_accept_only_first_every_step_of_a_move_to_shape_stays_compressed() {
    let before = Config::default();
    let [ready, moved] = [Algorithm::Predict, Algorithm::Shape].map(reading_both);
    for (client, server, expected) in [
        (&before, &ready, ["tw-predict", "tw-predict"]),
        (&ready, &before, ["tw-predict", "tw-predict"]),
        (&ready, &ready, ["tw-predict", "tw-predict"]),
        (&moved, &ready, ["tw-shape", "tw-predict"]),
        (&ready, &moved, ["tw-predict", "tw-shape"]),
        (&moved, &moved, ["tw-shape", "tw-shape"]),
    ] {
        assert_eq!(codings_between(client.clone(), server.clone()).await, expected);
    }
}

#[tokio::test]
async fn a_server_that_accepts_shape_reads_the_first_call_that_comes_in_it() {
    let server = ServerLayer::new(reading_both(Algorithm::Predict));
    let replica = Replica::start(Some(server.clone()), Echo::default());
    let (wire, sent) = (Wire::to(&replica), [asking("first")]);
    assert_eq!(wire.client(&eager(Algorithm::Shape)).exchange("Unary", &sent).await.unwrap(), sent);
    let [[request, _]] = &wire.take_calls()[..] else { panic!("the call was made again") };
    assert!(request.coding() == Some("tw-shape") && !request.shows(&sent[0]));
    assert_eq!(server.received().messages, 1);
}

#[tokio::test]
async fn without_accept_only_messages_in_shape_go_plain_and_no_call_fails() {
    let [predict, shape] = [Algorithm::Predict, Algorithm::Shape].map(Config::new);
    assert_eq!(codings_between(shape.clone(), predict.clone()).await, ["plain", "tw-predict"]);
    assert_eq!(codings_between(predict, shape).await, ["tw-predict", "plain"]);
}
