//! The same counters on every transport, as Prometheus would read them.

use std::convert::Infallible;

use http_body_util::{BodyExt, Full};
use metrics_exporter_prometheus::PrometheusBuilder;
use tightwire::{
    grpc::{ClientLayer, ServerLayer},
    http::CompressionLayer,
    queue::{FolderStore, Producer, Training},
    store::SharedModels,
};
use tower::{Layer, ServiceExt, service_fn};

use super::{carry::grpc_call, *};

/// The sum of the counter `tightwire_{metric}_total` over the series that have all of `labels`.
fn total(metric: &str, labels: &[(&str, &str)]) -> u64 {
    let recorder = PrometheusBuilder::new().build_recorder();
    ::metrics::with_local_recorder(&recorder, tightwire::metrics::publish);
    let (page, start) = (recorder.handle().render(), format!("tightwire_{metric}_total{{"));
    let has_labels =
        |line: &str| labels.iter().all(|(key, value)| line.contains(&format!("{key}={value:?}")));
    let lines = page.lines().filter(|line| line.starts_with(&start) && has_labels(line));
    lines.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap()).sum()
}

/// Counters belong to the process, so each case has a name of its own.
fn name(case: &str, transport: Transport) -> &'static str {
    format!("{case} on {transport:?}").leak()
}

/// The label `transport` of its writer, and of its reader.
fn labels_of(transport: Transport) -> [&'static str; 2] {
    match transport {
        Transport::Framed | Transport::Connection => ["framed"; 2],
        Transport::Io => ["io"; 2],
        Transport::WebSocket => ["websocket"; 2],
        Transport::Broadcast => ["broadcast", "websocket"],
        Transport::Http => ["http"; 2],
        Transport::Grpc => ["grpc"; 2],
        Transport::Queue => ["queue"; 2],
    }
}

#[tokio::test]
async fn counters_agree_with_the_totals() {
    for transport in Transport::ALL {
        let name = name("traffic", transport);
        let ends = Ends { name, ..Ends::writing(Algorithm::Quick) };
        let carried = transport.carry(&ends, &vec![compressible("news"); 200]).await.unwrap();
        let sides = [("sent", carried.sent), ("received", carried.received)];
        for (label, (direction, totals)) in labels_of(transport).into_iter().zip(sides) {
            let labels = [
                ("transport", label),
                ("direction", direction),
                ("codec", "quick"),
                ("name", name),
            ];
            assert_eq!(
                ["messages", "plain_bytes", "wire_bytes"].map(|metric| total(metric, &labels)),
                [totals.messages, totals.plain_bytes, totals.wire_bytes],
                "{labels:?}"
            );
            assert!(total("coding_nanoseconds", &labels) > 0, "{labels:?}");
        }
        assert_eq!(total("errors", &[("name", name)]), 0, "{name}");
    }
}

#[tokio::test]
async fn a_refusal_is_counted_by_its_kind() {
    for transport in Transport::ALL {
        let name = name("refusal", transport);
        let ends = Ends { name, accepted: Some(vec![Algorithm::Sr]), ..Ends::default() };
        _ = transport.carry(&ends, &[compressible("news")]).await;
        let labels = [("name", name), ("direction", "received"), ("kind", "unsupported")];
        assert_eq!(total("errors", &labels), 1, "{name}");
    }
}

#[tokio::test]
async fn a_fallback_is_counted_by_its_reason() {
    let without_rules = [Transport::Io, Transport::Broadcast, Transport::Http];
    for (reason, message, exceptions) in [
        ("secret", compressible("token"), &without_rules[..]),
        ("did_not_shrink", noise(3000), &[Transport::Io]),
        ("too_short", b"a".to_vec(), &[Transport::Io]),
    ] {
        for transport in Transport::all_but(exceptions) {
            let name = name(reason, transport);
            let ends = Ends { name, secrets: &["token"], ..Ends::default() };
            transport.carry(&ends, std::slice::from_ref(&message)).await.unwrap();
            assert_eq!(total("fallbacks", &[("name", name), ("reason", reason)]), 1, "{name}");
        }
    }
}

/// The reasons that have been counted under `name`.
fn reasons(name: &str) -> Vec<&'static str> {
    let is_counted = |&reason: &&str| total("fallbacks", &[("name", name), ("reason", reason)]) > 0;
    let all = ["no_layer", "models_differ", "no_model", "first_call", "exempt"];
    all.into_iter().chain(["stateless_peer", "no_memory"]).filter(is_counted).collect()
}

#[tokio::test]
async fn a_grpc_client_says_why_it_went_without() {
    let with_model = Config::default().model(model()).unwrap();
    let other_codec = Config::default().accept_only([Algorithm::Sr]);
    for (reason, client, server) in [
        ("first_call", Config::default(), Config::default()),
        ("models_differ", with_model.clone(), Config::default()),
        ("no_layer", Config::default(), other_codec.clone()),
        ("no_layer", with_model, other_codec),
    ] {
        let name = name(&format!("{reason} from {client:?}").replace('"', ""), Transport::Grpc);
        let client = ClientLayer::new(client.name(name));
        let client = if reason == "first_call" { client } else { client.compress_first_call() };
        let (server, message) = (ServerLayer::new(server), compressible("news"));
        let arrived = grpc_call(&client, &server, vec![message.clone().into()]);
        assert!(arrived.await.unwrap() == message, "{name}");
        assert_eq!(reasons(name), [reason], "{name}");
    }
}

#[tokio::test]
async fn a_grpc_stream_without_state_is_counted_on_the_side_that_knows_why() {
    let (client_name, server_name) =
        (name("client", Transport::Grpc), name("full", Transport::Grpc));
    let client = ClientLayer::new(Config::default().name(client_name)).stateful_streams();
    let full = Config::default().name(server_name).memory_budget(MemoryBudget::new(MIB));
    let messages = vec![compressible("news").into(); 3];
    grpc_call(&client, &ServerLayer::new(full).stateful_streams(), messages).await.unwrap();
    assert_eq!([client_name, server_name].map(reasons), [["stateless_peer"], ["no_memory"]]);
}

#[tokio::test]
async fn a_layer_says_that_it_has_no_model_yet_and_then_that_its_peer_lacks_it() {
    let (folder, name) = (tempfile::tempdir().unwrap(), name("shared", Transport::Grpc));
    let models = SharedModels::new(FolderStore::new(folder.path()), Training::new().messages(50));
    let client = ClientLayer::new(Config::default().name(name)).compress_first_call();
    let (client, server) = (client.shared_models(&models), ServerLayer::new(Config::default()));
    without_hanging(async {
        while reasons(name) != ["models_differ", "no_model"] {
            grpc_call(&client, &server, vec![events(1, 1).concat().into()]).await.unwrap();
            tokio::task::yield_now().await;
        }
    })
    .await;
}

#[tokio::test]
async fn an_http_server_says_why_it_went_without() {
    for (reason, accepted, media_type) in [
        ("no_layer", "identity", "text/plain"),
        ("exempt", "tw-quick", "image/png"),
        ("models_differ", "tw-quick", "text/plain"),
    ] {
        let name = name(reason, Transport::Http);
        let handler = service_fn(async |_| {
            let response = ::http::Response::builder().header("content-type", media_type);
            Ok::<_, Infallible>(response.body(Full::new(&b"news "[..])).unwrap())
        });
        let layer = CompressionLayer::new().codings([Algorithm::Quick]).model(model()).min_size(0);
        let request =
            ::http::Request::get("/").header("accept-encoding", accepted).body(()).unwrap();
        let response = layer.name(name).layer(handler).oneshot(request).await.unwrap();
        response.into_body().collect().await.unwrap();
        assert_eq!(reasons(name), [reason], "{name}");
    }
}

#[tokio::test]
async fn a_producer_says_that_it_has_not_trained_yet() {
    let (folder, name) = (tempfile::tempdir().unwrap(), name("no_model", Transport::Queue));
    let producer = Producer::builder(Config::default().name(name))
        .self_training(FolderStore::new(folder.path()), Training::new());
    producer.build().unwrap().pack("topic", &compressible("news")).unwrap();
    assert_eq!(reasons(name), ["no_model"]);
}

#[tokio::test]
async fn permessage_deflate_counts_as_deflate() {
    use futures_util::StreamExt;
    use tightwire::websocket::tungstenite::{Acceptor, Connector};

    let name = "permessage-deflate";
    let (config, (near, far)) = (tightwire::Config::default().name(name), tokio::io::duplex(MIB));
    let (acceptor, connector) = (Acceptor::new(&config), Connector::new(&config).deflate_only());
    let mut far = Some(far);
    let open = |_| std::future::ready(Ok(far.take().unwrap()));
    let (server, client) =
        tokio::join!(acceptor.accept(near), connector.connect_with("ws://h/", open));
    let (mut server, mut client) = (server.unwrap(), client.unwrap().0);
    for message in events(1, 50) {
        server.send(message.into()).await.unwrap();
        client.next().await.unwrap().unwrap();
    }
    for (direction, totals) in [("sent", server.sent()), ("received", client.received())] {
        let labels = [("direction", direction), ("codec", "deflate"), ("name", name)];
        assert_eq!(
            ["messages", "plain_bytes", "wire_bytes"].map(|metric| total(metric, &labels)),
            [50, totals.plain_bytes, totals.wire_bytes]
        );
    }
}

#[tokio::test]
async fn declining_permessage_deflate_is_counted() {
    let config = tightwire::Config::default().name("declined").accept_only([Algorithm::Quick]);
    let request = b"GET / HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
        Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\
        Sec-WebSocket-Extensions: permessage-deflate\r\n\r\n";
    let acceptor = tightwire::websocket::tungstenite::Acceptor::new(config);
    acceptor.accept(tokio::io::join(&request[..], tokio::io::sink())).await.unwrap();
    assert_eq!(total("fallbacks", &[("name", "declined"), ("reason", "not_accepted")]), 1);
}
