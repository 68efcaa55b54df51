//! The layers on either side of nginx's `grpc_pass`.

use tightwire::store::{SharedModels, Training};

use super::*;
use crate::{process, queue::mock::Full};

/// nginx in front of `replicas`, and a wire to it.
async fn behind_nginx(replicas: &[Replica]) -> (process::Server, Wire) {
    let address = |replica: &Replica| replica.endpoint.uri().authority().unwrap().to_string();
    let upstreams = Vec::from_iter(replicas.iter().map(address));
    let nginx = process::Server::nginx_for_grpc(&upstreams);
    let wire = Wire::to(&replicas[0]);
    let endpoint = grpc::endpoint(format!("http://{}", nginx.address())).unwrap();
    *wire.channel.lock().unwrap() = endpoint.connect().await.unwrap();
    (nginx, wire)
}

fn stateful() -> Replica {
    Replica::start(Some(ServerLayer::new(Config::default()).stateful_streams()), Echo::default())
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nginx"]
async fn streams_keep_their_state_through_nginx() {
    let replicas = [stateful(), stateful()];
    let (_nginx, wire) = behind_nginx(&replicas).await;
    let client = wire.client(&ClientLayer::new(Config::default()).stateful_streams());
    for sent in [awkward_messages(), events(2, 20_000)] {
        assert!(without_hanging(client.exchange("Chat", &sent)).await.unwrap() == sent);
        assert_eq!(wire.last_call().each_ref().map(Seen::coding), [Some("tw-stream20-predict"); 2]);
    }
    without_hanging(client.check_every_kind(&events(2, 1000))).await;
    assert!(wire.last_call().iter().all(|seen| seen.data.len() < 15 * 1000));

    let (sender, requests) = live_requests();
    let mut replies = client.call("Chat", requests).await.unwrap().into_inner();
    for message in events(3, 20) {
        sender.send(message.clone().into()).unwrap();
        assert_eq!(without_hanging(replies.message()).await.unwrap().unwrap(), message);
    }
    sender.send(asking("fail").into()).unwrap();
    assert_eq!(without_hanging(replies.message()).await.unwrap_err().code(), Code::Aborted);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nginx"]
async fn no_stream_fails_or_is_handled_twice_in_a_mixed_fleet_behind_nginx() {
    let replicas = [stateful(), Replica::with(Config::default()), Replica::plain()];
    let (_nginx, wire) = behind_nginx(&replicas).await;
    let sent = events(2, 100);
    // New clients, since one soon learns to use what all three read.
    for _ in 0..20 {
        let client = wire.client(&ClientLayer::new(Config::default()).stateful_streams());
        for _ in 0..2 {
            assert_eq!(without_hanging(client.exchange("Chat", &sent)).await.unwrap(), sent);
        }
    }
    assert_eq!(replicas.iter().map(Replica::messages).sum::<usize>(), 40 * sent.len());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nginx"]
async fn shared_models_are_agreed_through_nginx() {
    let store = Full::default();
    let models = || SharedModels::new(store.clone(), Training::new().messages(200));
    let layer = || ServerLayer::new(Config::default()).shared_models(&models());
    let replicas = [(); 2].map(|()| Replica::start(Some(layer()), Echo::default()));
    let (_nginx, wire) = behind_nginx(&replicas).await;
    let client = wire.client(&ClientLayer::new(Config::default()).shared_models(&models()));
    shared_models::call_until_both_have_models(&wire, &client).await;
}
