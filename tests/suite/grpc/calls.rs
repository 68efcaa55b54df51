//! Both sides have the layer.

use std::time::Duration;

use super::*;

#[tokio::test]
async fn every_algorithm_carries_every_kind_of_call() {
    for config in configs() {
        let (server, client) = (ServerLayer::new(&config), eager(&config));
        let replica = Replica::start(Some(server.clone()), Echo::default());
        let (wire, messages) = (Wire::to(&replica), awkward_messages());
        without_hanging(wire.client(&client).check_every_kind(&events(2, 40))).await;
        assert!(wire.client(&client).exchange("Chat", &messages).await.unwrap() == messages);

        let ours = format!("tw-{}", config.algorithm());
        let calls = wire.take_calls();
        assert!(
            calls.len() == 5
                && calls.iter().flatten().all(|seen| seen.coding().unwrap().starts_with(&ours))
        );
        assert_eq!((client.sent(), client.received()), (server.received(), server.sent()));
        assert!(client.sent().ratio() < 1.0 && server.sent().ratio() < 1.0, "{config:?}");
        let carried: usize = calls.iter().map(|[request, _]| request.data.len()).sum();
        assert_eq!(carried as u64, client.sent().wire_bytes + 5 * client.sent().messages);
    }
}

#[tokio::test]
async fn requests_are_packed_from_the_second_call_and_neither_end_sees_a_trace() {
    let replica = Replica::with(modelled());
    let (wire, message) = (Wire::to(&replica), &events(2, 1)[0]);
    let client = wire.client(&ClientLayer::new(modelled()));
    let ours = token("predict", &model());
    for expected in [None, Some(&ours[..])] {
        let response = client.call("Unary", one_request(message)).await.unwrap();
        let metadata = [response.metadata().as_ref(), &replica.echo.log.borrow().metadata]
            .map(HeaderMap::clone);
        assert!(!format!("{metadata:?}").contains("tw-"), "{metadata:?}");
        assert_eq!(response.into_inner().message().await.unwrap().unwrap(), message);
        let [request, response] = wire.last_call();
        assert_eq!((request.coding(), response.coding()), (expected, Some(&ours[..])));
        assert!(response.data.len() < message.len() / 3);
    }
}

#[tokio::test]
async fn a_streamed_message_never_waits_for_the_next() {
    let replica = Replica::with(modelled());
    let (sender, requests) = live_requests();
    let client = Wire::to(&replica).client(&eager(modelled()));
    let mut replies = client.call("Chat", requests).await.unwrap().into_inner();
    for message in awkward_messages() {
        sender.send(message.clone().into()).unwrap();
        assert!(without_hanging(replies.message()).await.unwrap().unwrap() == message);
    }
    drop(sender);
    assert_eq!(replies.message().await.unwrap(), None);
}

#[tokio::test]
async fn a_status_arrives_whole_after_the_messages_before_it() {
    let replica = Replica::with(modelled());
    let wire = Wire::to(&replica);
    let client = wire.client(&eager(modelled()));
    let check = |status: Status| {
        assert_eq!((status.code(), status.message()), (Code::Aborted, "as asked"));
        assert!(
            status.details() == asking("fail")
                && status.metadata().get("x-from").unwrap() == "echo"
        );
    };
    check(client.exchange("Unary", &[asking("fail")]).await.unwrap_err());

    let sent = [text(100), text(200_000), asking("fail")];
    let requests = Request::new(stream::iter(sent.clone().map(Bytes::from)));
    let mut replies = client.call("Chat", requests).await.unwrap().into_inner();
    for message in &sent[..2] {
        assert!(replies.message().await.unwrap().unwrap() == message);
    }
    check(replies.message().await.unwrap_err());

    // These are the application's own, so nothing is sent twice.
    for method in ["Unary", "Absent"] {
        let status = client.exchange(method, &[asking("unimplemented")]).await.unwrap_err();
        assert_eq!(status.code(), Code::Unimplemented);
    }
    assert_eq!(wire.take_calls().len(), 4);
}

#[tokio::test]
async fn a_deadline_or_a_dropped_call_stops_the_handler() {
    let replica = Replica::with(modelled());
    let (client, mut log) =
        (Wire::to(&replica).client(&eager(modelled())), replica.echo.log.subscribe());

    tokio::select! {
        _ = client.call("Unary", one_request(&asking("hang"))) => panic!("it has answered"),
        _ = log.wait_for(|log| log.messages == 1) => {}
    }
    without_hanging(log.wait_for(|log| log.abandoned == 1)).await.unwrap();

    let (sender, requests) = live_requests();
    let replies = client.call("Chat", requests).await.unwrap();
    sender.send(asking("hang").into()).unwrap();
    without_hanging(log.wait_for(|log| log.messages == 2)).await.unwrap();
    drop((sender, replies));
    without_hanging(log.wait_for(|log| log.abandoned == 2)).await.unwrap();

    let mut request = one_request(&asking("hang"));
    request.set_timeout(Duration::from_millis(50));
    let status = without_hanging(client.call("Unary", request)).await.unwrap_err();
    assert!(matches!(status.code(), Code::Cancelled | Code::DeadlineExceeded), "{status:?}");
}

#[tokio::test]
async fn secrets_and_noise_go_uncompressed() {
    let is_token =
        |method: &str, message: &[u8]| method == "/test.Echo/Chat" && message.starts_with(b"token");
    let server = ServerLayer::new(modelled()).store_if(is_token).store_if(|_, _| false);
    let replica = Replica::start(Some(server), Echo { gzip: true, ..Echo::default() });
    let wire = Wire::to(&replica);
    let client = wire.client(&eager(modelled()).store_if(is_token));

    let sent = [asking("before"), asking("token"), noise(300), asking("after")];
    assert_eq!(client.exchange("Chat", &sent).await.unwrap(), sent);
    for seen in wire.last_call() {
        assert_eq!(sent.each_ref().map(|message| seen.shows(message)), [false, true, true, false]);
        assert!(seen.shows(&[&[0, 0, 0, 1, 44], &noise(300)[..]].concat()));
    }

    for word in ["secret", "disable"] {
        let mut request = one_request(&asking(word));
        request.extensions_mut().insert(NoCompression);
        client.call("Unary", request).await.unwrap().into_inner().message().await.unwrap();
        assert!(
            wire.last_call()
                .iter()
                .all(|seen| seen.coding().is_none() && seen.shows(&asking(word)))
        );
    }
}

#[tokio::test]
async fn a_message_that_decodes_to_over_the_limit_is_resource_exhausted() {
    for limit in [1000, 100_000] {
        let (wide, narrow) = (modelled(), modelled().max_message(limit));
        for (server, client) in [(&narrow, &wide), (&wide, &narrow)] {
            let replica = Replica::with(server);
            let client = Wire::to(&replica).client(&eager(client));
            for method in ["Unary", "Chat"] {
                assert!(client.exchange(method, &[text(limit)]).await.unwrap() == [text(limit)]);
                let status = client.exchange(method, &[text(limit + 1)]).await.unwrap_err();
                assert_eq!(status.code(), Code::ResourceExhausted);
                assert!(status.message().contains(&format!("the limit of {limit}")), "{status:?}");
            }
        }
    }
}

#[tokio::test]
async fn a_message_over_the_senders_own_limit_is_left_to_tonic() {
    let config = modelled().max_message(1000);
    let replica = Replica::with(&config);
    let (wire, sent) = (Wire::to(&replica), [text(300_000), text(1000)]);
    assert!(wire.client(&eager(&config)).exchange("Chat", &sent).await.unwrap() == sent);
    assert!(wire.last_call().iter().all(|seen| seen.shows(&sent[0]) && seen.data.len() < 300_500));
}

#[tokio::test]
async fn one_service_can_have_the_layer_by_itself() {
    let layer = ServerLayer::new(modelled());
    let routes = tonic::service::Routes::new(layer.layer(Echo::default()));
    let client = Client::new(ClientLayer::new(modelled()).layer(routes));
    client.check_every_kind(&events(2, 10)).await;
    assert!(layer.sent().ratio() < 0.5 && layer.received().ratio() < 0.5);
}

/// With the windows that the manual gives. At the default ones, h2 takes a few thousand unread
/// short frames for an attack.
#[tokio::test(start_paused = true)]
async fn a_reader_that_stands_still_holds_its_writer_back() {
    const COUNT: usize = 100_000;
    let (release, released) = tokio::sync::watch::channel(false);
    let late_echo = service_fn(move |request| {
        let mut released = released.clone();
        async move {
            released.wait_for(|&released| released).await?;
            Ok::<_, BoxError>(Echo::default().oneshot(request).await?)
        }
    });
    let (channel, incoming) = in_memory(Endpoint::from_static("http://test"));
    let server = grpc::server()
        .initial_stream_window_size(256 << 10)
        .initial_connection_window_size(64 << 20)
        .layer(ServerLayer::new(modelled()))
        .serve_with_incoming(late_echo, incoming);
    let _server = AbortOnDropHandle::new(tokio::spawn(server));

    // Each goes in a frame of its own.
    let (layer, message) = (eager(modelled()), Bytes::from(events(2, 1).concat()));
    let one_by_one = stream::repeat(message.clone()).take(COUNT).then(async |message| {
        tokio::task::yield_now().await;
        message
    });
    let client = Client::new(layer.layer(channel));
    let watch = async {
        // The clock moves only once the writer is held back, or has written everything.
        tokio::time::sleep(Duration::from_secs(1)).await;
        let sent = layer.sent().messages;
        assert!((10_000..COUNT as u64).contains(&sent), "{sent}");
        Ok(release.send_replace(true))
    };
    let both = async { tokio::try_join!(client.call("Join", Request::new(one_by_one)), watch) };
    let (response, _) = without_hanging(both).await.unwrap();
    let joined = response.into_inner().message().await.unwrap().unwrap();
    assert_eq!(joined.len() + 1, COUNT * (message.len() + 1));
}
