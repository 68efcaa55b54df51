//! Peers that have no layer, or tonic's gzip, or other models, and fleets that change.

use std::time::Duration;

use super::*;

fn other_model() -> Model {
    Model::train(log_lines(1, 200)).unwrap()
}

#[tokio::test]
async fn any_client_works_with_any_server() {
    let other = Config::default().model(other_model()).unwrap();
    let quick = Config::new(Algorithm::Quick).model(model()).unwrap();
    let configs = [modelled(), other, quick, Config::default(), Algorithm::Zstd.into()];
    let sides = || {
        configs.iter().map(Some).chain([None]).flat_map(|config| [(config, false), (config, true)])
    };
    for (config, gzip) in sides() {
        // Half of the servers with a layer have state.
        let layer = config
            .map(ServerLayer::new)
            .map(|layer| if gzip { layer.stateful_streams() } else { layer });
        let replica = Replica::start(layer, Echo { gzip, ..Echo::default() });
        // tonic's own gzip fails towards a server without it.
        for (config, gzip) in sides().filter(|&(_, client_gzip)| gzip || !client_gzip) {
            let channel = Wire::to(&replica).service();
            let clients = match config {
                Some(config) => [ClientLayer::new(config), eager(config)]
                    .into_iter()
                    .flat_map(|layer| [layer.clone(), layer.stateful_streams()])
                    .map(|layer| Client::new(layer.layer(channel.clone())))
                    .collect(),
                None => vec![Client::new(channel)],
            };
            for client in clients {
                let client = if gzip { client.with_gzip() } else { client };
                without_hanging(client.check_every_kind(&events(2, 5))).await;
            }
        }
    }
}

#[tokio::test]
async fn a_plain_peer_sees_no_change_and_keeps_its_gzip() {
    let gzip = || Echo { gzip: true, ..Echo::default() };
    let replica = Replica::start(Some(ServerLayer::new(modelled())), gzip());
    let wire = Wire::to(&replica);
    Client::new(wire.service()).with_gzip().check_every_kind(&events(2, 5)).await;
    for seen in wire.take_calls().iter().flatten() {
        assert!(seen.coding() == Some("gzip") && !format!("{:?}", seen.headers).contains("tw-"));
    }

    let replica = Replica::start(None, gzip());
    wire.lead_to(&replica);
    wire.client(&ClientLayer::new(modelled())).with_gzip().check_every_kind(&events(2, 5)).await;
    assert!(wire.take_calls().iter().flatten().all(|seen| seen.coding() == Some("gzip")));

    wire.client(&ClientLayer::new(modelled())).check_every_kind(&events(2, 5)).await;
    let calls = wire.take_calls();
    assert!(calls.len() == 4 && calls.iter().flatten().all(|seen| seen.coding().is_none()));
}

#[tokio::test]
async fn peers_use_the_best_model_that_both_hold() {
    let (old, new) = (model(), other_model());
    let upgraded = Config::default().model(new.clone()).unwrap().accept_model(old.clone());
    let quick = Config::new(Algorithm::Quick).model(old.clone()).unwrap();
    let many = (0..100)
        .map(|n| Model::from_sample(&[n]).unwrap())
        .fold(quick.clone(), Config::accept_model);
    let [with_old, with_new] = [&old, &new].map(|model| token("predict", model));
    let cases = [
        (upgraded.clone(), upgraded.clone(), [&with_new[..], &with_new]),
        (modelled(), upgraded.clone(), [&with_old, &with_old]),
        (upgraded, modelled(), [&with_old, &with_old]),
        (Config::default(), modelled(), ["tw-predict", "tw-predict"]),
        (quick, modelled(), [&token("quick", &old), &with_old]),
        (many, modelled(), [&token("quick", &old), &with_old]),
    ];
    for (client, server, expected) in cases {
        let replica = Replica::with(server);
        let wire = Wire::to(&replica);
        wire.client(&ClientLayer::new(client)).check_every_kind(&events(2, 5)).await;
        let call = wire.last_call();
        assert_eq!(call.each_ref().map(Seen::coding), expected.map(Some));
        assert!(call[0].headers["grpc-accept-encoding"].len() < 1000);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rollback_costs_one_repeat_and_no_message_is_handled_twice() {
    let lines = |count| events(2, count);
    // The long ones are still being sent when their refusal comes.
    let calls = [
        ("Unary", lines(1)),
        ("Unary", vec![text(3 * MIB)]),
        ("Chat", vec![]),
        ("Chat", lines(50_000)),
        ("Chat", vec![noise(70_000); 100]),
        ("Chat", awkward_messages()),
    ];
    let new =
        Replica::start(Some(ServerLayer::new(modelled()).stateful_streams()), Echo::default());
    let layers = [ClientLayer::new(modelled()), ClientLayer::new(modelled()).stateful_streams()];
    for ((method, sent), layer) in
        calls.iter().flat_map(|call| layers.iter().map(move |layer| (call, layer)))
    {
        for old in [Replica::plain(), Replica::with(Config::default())] {
            let wire = Wire::to(&new);
            let client = wire.client(layer);
            client.exchange("Unary", &lines(1)).await.unwrap();
            wire.lead_to(&old);
            assert!(without_hanging(client.exchange(method, sent)).await.unwrap() == *sent);
            assert_eq!(old.messages(), sent.len());
            client.exchange("Unary", &lines(1)).await.unwrap();

            let calls = wire.take_calls();
            let has_model = |[request, _]: &[Seen; 2]| {
                request.coding().is_some_and(|name| name.ends_with(&token("", &model())[3..]))
            };
            assert_eq!(Vec::from_iter(calls.iter().map(has_model)), [false, true, false, false]);
        }
    }
}

#[tokio::test]
async fn a_repeated_stream_goes_on_live_and_keeps_its_deadline() {
    let replica = Replica::plain();
    let (wire, (sender, mut requests)) = (Wire::to(&replica), live_requests());
    requests.set_timeout(Duration::from_secs(1000));
    requests.metadata_mut().insert("x-mine", "kept".parse().unwrap());
    sender.send(asking("early").into()).unwrap();
    let mut replies =
        wire.client(&eager(modelled())).call("Chat", requests).await.unwrap().into_inner();
    assert_eq!(without_hanging(replies.message()).await.unwrap().unwrap(), asking("early"));
    sender.send(asking("late").into()).unwrap();
    assert_eq!(without_hanging(replies.message()).await.unwrap().unwrap(), asking("late"));

    let [[first, _], [second, _]] = &wire.take_calls()[..] else { panic!("not two attempts") };
    let millis = |seen: &Seen| {
        seen.headers["grpc-timeout"]
            .to_str()
            .unwrap()
            .strip_suffix('m')
            .unwrap()
            .parse::<u32>()
            .unwrap()
    };
    assert!(millis(second) < millis(first) && second.headers["x-mine"] == "kept");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_call_fails_in_a_mixed_fleet_and_few_are_repeated() {
    let with_other = Config::default().model(other_model()).unwrap();
    let fleet = [
        Replica::with(modelled()),
        Replica::with(modelled()),
        Replica::with(with_other),
        Replica::plain(),
    ];
    let wire = Wire::to(&fleet[0]);
    *wire.channel.lock().unwrap() =
        Channel::balance_list(fleet.iter().map(|replica| replica.endpoint.clone()));
    let client = wire.client(&eager(modelled()));

    let echoed = stream::iter(events(2, 2000)).for_each_concurrent(16, async |message| {
        let sent = [message];
        assert_eq!(client.exchange("Unary", &sent).await.unwrap(), sent);
    });
    without_hanging(echoed).await;
    assert_eq!(fleet.iter().map(Replica::messages).sum::<usize>(), 2000);
    assert!(wire.take_calls().len() < 2200);

    // Once the rollout is over, the client notices.
    wire.lead_to(&fleet[0]);
    for message in events(2, 130) {
        client.exchange("Unary", &[message]).await.unwrap();
    }
    assert_eq!(wire.last_call()[0].coding(), Some(&token("predict", &model())[..]));
}

#[tokio::test]
async fn only_a_refusal_of_the_coding_is_repeated() {
    let cases = [
        (Status::unimplemented("no such decompressor"), 2),
        (Status::internal("Error parsing 'grpc-encoding' metadata"), 2),
        (Status::unimplemented("said by a middleware, after the handler"), 1),
        (Status::internal("the database is down"), 1),
        (Status::unavailable("no healthy upstream"), 1),
    ];
    for (status, attempts) in cases {
        let (sender, calls) = mpsc::unbounded_channel();
        let code = status.code();
        let server = service_fn(move |_: http::Request<Body>| {
            std::future::ready(sender.send(()).map(|()| status.clone().into_http::<Body>()))
        });
        let client = Client::new(eager(modelled()).layer(server));
        assert_eq!(client.exchange("Unary", &events(2, 1)).await.unwrap_err().code(), code);
        assert_eq!(calls.len(), attempts);
    }
}

#[tokio::test]
async fn a_plain_service_that_forwards_metadata_is_answered_plainly() {
    let backend = Replica::with(modelled());
    let wire = Wire::to(&backend);
    let message = &events(2, 1)[0];
    wire.client(&ClientLayer::new(modelled())).call("Unary", one_request(message)).await.unwrap();
    let [from_client, _] = wire.last_call();

    let mut forwarded = one_request(message);
    *forwarded.metadata_mut() = tonic::metadata::MetadataMap::from_headers(from_client.headers);
    let response = Client::new(wire.service()).call("Unary", forwarded).await.unwrap();
    assert_eq!(response.into_inner().message().await.unwrap().unwrap(), message);
    let has_ours = |seen: Seen| format!("{:?}", seen.headers).contains("tw-");
    assert_eq!(wire.last_call().map(has_ours), [true, false]);
}
