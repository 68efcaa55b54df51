//! Layers that train on their own traffic, and find each other's models in a store.

use std::time::Duration;

use tightwire::store::{ModelStore, SharedModels, Training};

use super::{
    fleet::{Fleet, REPLICAS, Traffic},
    *,
};
use crate::{
    grpc_bodies::{call, in_pieces, plain_body, reflect},
    queue::mock::Full,
};

fn training() -> Training {
    Training::new().messages(200)
}

fn handle(store: &Full) -> SharedModels {
    SharedModels::new(store.clone(), training())
}

fn replica(store: &Full) -> Replica {
    let layer =
        ServerLayer::new(Config::default()).stateful_streams().shared_models(&handle(store));
    Replica::start(Some(layer), Echo::default())
}

fn client(store: &Full) -> ClientLayer {
    ClientLayer::new(Config::default()).stateful_streams().shared_models(&handle(store))
}

fn has_model(seen: &Seen) -> bool {
    seen.coding().is_some_and(|coding| coding.rsplit('-').next().unwrap().len() == 12)
}

/// Makes unary calls until one `is_wanted`, and gives that.
async fn call_until(
    wire: &Wire,
    client: &Client,
    is_wanted: impl Fn(&[Seen; 2]) -> bool,
) -> [Seen; 2] {
    without_hanging(async {
        for message in events(2, 1000).into_iter().cycle() {
            let sent = [message];
            assert_eq!(client.exchange("Unary", &sent).await.unwrap(), sent);
            let call = wire.last_call();
            if is_wanted(&call) {
                return call;
            }
        }
        unreachable!()
    })
    .await
}

pub(super) async fn call_until_both_have_models(wire: &Wire, client: &Client) -> [Seen; 2] {
    call_until(wire, client, |call| call.iter().all(has_model)).await
}

#[tokio::test]
async fn both_directions_get_a_model_and_streams_start_from_it() {
    let (store, lines) = (Full::default(), events(3, 5));
    let replica = replica(&store);
    let wire = Wire::to(&replica);
    let client = wire.client(&client(&store));
    for seen in call_until_both_have_models(&wire, &client).await {
        assert!(seen.data.len() < 25 && !seen.headers.contains_key("tightwire-prefer"));
    }
    assert!(!format!("{:?}", replica.echo.log.borrow().metadata).contains("tw-"));

    assert_eq!(client.exchange("Chat", &lines).await.unwrap(), lines);
    for seen in wire.last_call() {
        assert!(has_model(&seen) && seen.coding().unwrap().starts_with("tw-stream20-"));
    }
}

#[tokio::test]
async fn methods_that_are_called_in_turn_each_keep_a_model_of_their_own() {
    // The client has the server's groups, or else the default.
    for groups in [2, 1] {
        let store = Full::default();
        let by_method = || handle(&store).model_per(|method| method);
        let layer = ServerLayer::new(Config::default()).shared_models(&by_method());
        let replica = Replica::start(Some(layer), Echo::default());
        let (wire, models) =
            (Wire::to(&replica), if groups == 2 { by_method() } else { handle(&store) });
        let client = wire.client(&ClientLayer::new(Config::default()).shared_models(&models));
        let mut calls_with_models = 0;
        without_hanging(async {
            for seed in 0.. {
                client.exchange("Unary", &events(seed, 1)).await.unwrap();
                client.exchange("Join", &log_lines(seed, 1)).await.unwrap();
                let calls = wire.take_calls();
                let has_all = calls.iter().flatten().all(has_model);
                calls_with_models = if has_all { calls_with_models + 1 } else { 0 };
                // That is longer than a model stays listed, unless it is used.
                if calls_with_models == 600 {
                    return assert_ne!(calls[0][1].coding(), calls[1][1].coding());
                }
            }
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_change_of_traffic_is_answered_soon_even_after_a_long_outage() {
    let store = Full::default();
    let layer = ServerLayer::new(Config::default()).shared_models(&handle(&store));
    let server = layer.layer(service_fn(reflect));
    // Makes 50 calls a second, and says whether the store came to have so many models in time.
    let send_until =
        async |shape: fn(u64, usize) -> Vec<Vec<u8>>, models: usize, max_seconds: u64| {
            let mut listed = "tw-predict".to_owned();
            for seed in 0..50 * max_seconds {
                if store.0.shelf().files.len() >= models && !store.0.shelf().down {
                    return true;
                }
                let request = call().header("grpc-accept-encoding", &listed);
                let request = request.body(in_pieces(&plain_body(&shape(seed, 1)), 999)).unwrap();
                let Ok(response) = server.clone().oneshot(request).await;
                if let Some(name) = response.headers().get("tightwire-prefer") {
                    listed = format!("tw-predict,{}", name.to_str().unwrap());
                }
                response.collect().await.unwrap();
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            false
        };
    store.0.shelf().down = true;
    send_until(events, 1, 300).await;
    // The mock keeps what it is given even while it is down.
    *store.0.shelf() = Default::default();
    assert!(send_until(events, 1, 60).await);
    assert!(!send_until(events, 2, 5).await);
    assert!(send_until(log_lines, 2, 30).await);
}

#[tokio::test]
async fn streams_alone_are_enough_to_train_on() {
    let store = Full::default();
    let replica = replica(&store);
    let wire = Wire::to(&replica);
    let client = wire.client(&client(&store));
    without_hanging(async {
        for seed in 0.. {
            client.exchange("Chat", &events(seed, 10)).await.unwrap();
            if wire.last_call().iter().all(has_model) {
                break;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn a_restart_beside_a_store_that_hangs_costs_one_repeat_and_then_only_the_model() {
    let store = Full::default();
    let first = replica(&store);
    let wire = Wire::to(&first);
    let client = wire.client(&client(&store));
    call_until_both_have_models(&wire, &client).await;

    store.0.shelf().hangs = true;
    for _ in 0..500 {
        assert!(call_until(&wire, &client, |_| true).await.iter().all(has_model));
    }
    let restarted = replica(&store);
    wire.lead_to(&restarted);
    for message in events(3, 100) {
        client.exchange("Unary", &[message]).await.unwrap();
    }
    let calls = wire.take_calls();
    assert_eq!((calls.len(), restarted.messages()), (101, 100));
    assert!(!calls[1..].iter().flatten().any(has_model));

    store.0.shelf().hangs = false;
    let again = replica(&store);
    wire.lead_to(&again);
    call_until_both_have_models(&wire, &client).await;
}

#[tokio::test]
async fn a_peer_with_no_store_or_another_one_is_never_sent_the_model() {
    let store = Full::default();
    let prefers = |seen: &Seen| seen.headers.contains_key("tightwire-prefer");
    let strangers = [Replica::with(Config::default()), replica(&Full::default()), Replica::plain()];
    let layer = client(&store);
    for stranger in &strangers {
        let wire = Wire::to(stranger);
        let client = wire.client(&layer);
        call_until(&wire, &client, |[request, _]| prefers(request)).await;
        for _ in 0..200 {
            assert!(!has_model(&call_until(&wire, &client, |_| true).await[0]));
        }
    }

    let replica = replica(&store);
    let wire = Wire::to(&replica);
    let stranger = wire.client(&ClientLayer::new(Config::default()));
    let [_, response] = call_until(&wire, &stranger, |[_, response]| prefers(response)).await;
    assert_eq!(response.coding(), Some("tw-predict"));
}

#[tokio::test]
async fn secrets_and_skipped_methods_are_never_sampled() {
    let store = Full::default();
    let models = || handle(&store).skip_if(|method, _| method == "/test.Echo/Split");
    let is_secret = |_: &str, message: &[u8]| message.starts_with(b"hidden");
    let layer = ServerLayer::new(Config::default()).shared_models(&models()).store_if(is_secret);
    let replica = Replica::start(Some(layer.stateful_streams()), Echo::default());
    let wire = Wire::to(&replica);
    let layer = ClientLayer::new(Config::default()).store_if(is_secret).shared_models(&models());
    let client = wire.client(&layer.stateful_streams());
    without_hanging(async {
        for message in events(2, 1000).into_iter().cycle() {
            let hidden = asking("hidden");
            client.exchange("Unary", std::slice::from_ref(&hidden)).await.unwrap();
            client.exchange("Chat", &[message.clone(), hidden]).await.unwrap();
            client.exchange("Split", &[asking("skipped")]).await.unwrap();
            // The service marks its answer to this word.
            let mut marked = one_request(&asking("secret"));
            marked.extensions_mut().insert(NoCompression);
            client.call("Unary", marked).await.unwrap();
            client.exchange("Unary", &[message]).await.unwrap();
            if wire.last_call().iter().all(has_model) {
                break;
            }
        }
    })
    .await;
    for file in store.0.shelf().files.values() {
        let sample = String::from_utf8(Model::from_bytes(file).unwrap().sample().to_vec()).unwrap();
        assert!(sample.contains("trade"));
        assert!(!["hidden", "skipped", "secret"].iter().any(|word| sample.contains(word)));
    }
}

#[tokio::test(start_paused = true)]
async fn made_up_names_of_models_cost_the_store_little() {
    let store = Full::default();
    let layer = ServerLayer::new(Config::default()).shared_models(&handle(&store));
    let server = layer.layer(service_fn(reflect));
    let mut next = numbers(1);
    for _ in 0..2000 {
        let name = format!("tw-predict-{:06x}{:06x}", next() >> 8, next() >> 8);
        let request = call().header("grpc-encoding", name);
        let Ok(response) = server.clone().oneshot(request.body(Body::empty()).unwrap()).await;
        assert_eq!(response.headers()["grpc-status"], "12");
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    assert!((1..=40).contains(&store.0.shelf().calls), "{}", store.0.shelf().calls);
}

/// Takes a fleet through an empty store, restarts, an outage and a change of traffic. After each,
/// its bytes must come near those of a model trained by hand, and no call may fail.
pub async fn check_fleet(store: impl ModelStore + Clone, set_down: impl Fn(bool)) {
    let traffic =
        |shape: fn(u64, usize) -> Vec<Vec<u8>>| Traffic::new(&shape(1, 1000), &shape(2, 1000));
    let training = Training::new().messages(1000).min_interval(Duration::from_secs(1));
    let pace = Duration::from_millis(4);
    let mut fleet = Fleet::start(store, training, pace, traffic(events)).await;
    // The bytes of the next 2,000 calls, as a percentage of those by hand.
    let measure = async |fleet: &Fleet<_>| {
        let (mut calls, mut bytes, mut by_hand) = (0, 0, 0);
        while calls < 2000 {
            tokio::time::sleep(Duration::from_millis(50)).await;
            let totals = fleet.take_totals();
            assert_eq!(totals.failures, [""; 0]);
            (calls, bytes, by_hand) =
                (calls + totals.calls, bytes + totals.bytes, by_hand + totals.bytes_by_hand);
        }
        100 * bytes / by_hand
    };
    let settle = async |fleet: &Fleet<_>| {
        measure(fleet).await;
        without_hanging(async { while measure(fleet).await > 115 {} }).await;
    };
    settle(&fleet).await;

    for wave in 0..REPLICAS {
        fleet.restart_wave(wave).await;
        measure(&fleet).await;
    }
    settle(&fleet).await;

    set_down(true);
    measure(&fleet).await;
    fleet.restart_wave(0).await;
    measure(&fleet).await;
    set_down(false);
    fleet.change_traffic(traffic(log_lines));
    settle(&fleet).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fleet_keeps_its_models_through_restarts_an_outage_and_a_change() {
    let store = Full::default();
    check_fleet(store.clone(), |is_down| store.0.shelf().down = is_down).await;
    let models = store.0.shelf().files.len();
    assert!((2..=16).contains(&models), "{models} models");
}
