//! Who gets permessage-deflate, and with which parameters.

use std::sync::{Arc, Mutex};

use tightwire::{Algorithm, websocket::axum::ws};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio_tungstenite::{connect_async, tungstenite::handshake::derive_accept_key};

use super::*;

/// An echo server on each library. axum's knows the subprotocol `chat`.
async fn servers(options: DeflateOptions) -> [String; 2] {
    let route = get(async move |upgrade: ws::WebSocketUpgrade| {
        let upgrade = upgrade.protocols(["chat"]).deflate(options);
        upgrade.on_upgrade(|socket| echo(socket, is_axum_data))
    });
    let on_tungstenite = listen(move |connection| async move {
        echo(Acceptor::default().deflate(options).accept(connection).await.unwrap(), is_data).await;
    });
    [serve_app(Router::new().route("/", route)).await, on_tungstenite.await]
}

#[tokio::test]
async fn one_route_serves_each_kind_of_client_in_one_way() {
    for url in servers(DeflateOptions::new()).await {
        for (connector, compression) in [
            (Connector::default(), Compression::Tightwire),
            (Connector::default().deflate_only(), Compression::Deflate),
        ] {
            let (mut socket, response) = connector.connect(&url).await.unwrap();
            let has = |header| response.headers().contains_key(header);
            assert_ne!(has("Sec-WebSocket-Protocol"), has("Sec-WebSocket-Extensions"));
            assert_eq!((socket.compression(), socket.protocol()), (compression, None));
            for message in [awkward_messages(), vec![text(MIB)]].concat() {
                socket.send(message_of(&message)).await.unwrap();
                assert!(next(&mut socket).await == message_of(&message));
            }
            assert!(socket.sent().ratio() < 0.5 && socket.received().ratio() < 0.5);
        }
        assert_echoes(&mut connect_async(&url).await.unwrap().0).await;
        assert_echoes(&mut connect(&url, Config::default()).await.unwrap().0).await;
    }
}

#[tokio::test]
async fn an_applications_subprotocol_goes_with_either_compression() {
    let [url, _] = servers(DeflateOptions::new()).await;
    for connector in [Connector::default(), Connector::default().deflate_only()] {
        let (mut socket, _) = connector.connect(offering(&url, &["other", "chat"])).await.unwrap();
        assert_eq!((socket.is_compressed(), socket.protocol()), (true, Some("chat")));
        assert_echoes(&mut socket).await;
    }
}

#[tokio::test]
async fn the_calls_without_deflate_never_agree_to_it() {
    for url in echo_servers(&Config::default()).await {
        let (mut socket, _) = Connector::default().deflate_only().connect(&url).await.unwrap();
        assert_eq!(socket.compression(), Compression::None);
        assert_echoes(&mut socket).await;
    }
}

#[tokio::test]
async fn either_end_can_ask_for_each_parameter() {
    let none = DeflateOptions::new();
    for (options, parameter) in [
        (none.server_no_context_takeover(), "server_no_context_takeover"),
        (none.client_no_context_takeover(), "client_no_context_takeover"),
        (none.server_max_window_bits(0), "server_max_window_bits=8"),
        (none.client_max_window_bits(10), "client_max_window_bits=10"),
    ] {
        for [of_server, of_client] in [[options, none], [none, options]] {
            for url in servers(of_server).await {
                let connector = Connector::default().deflate_only().deflate(of_client);
                let (mut socket, response) = connector.connect(&url).await.unwrap();
                let answer = &response.headers()["Sec-WebSocket-Extensions"];
                assert_eq!(answer, &format!("{OFFER}; {parameter}"));
                for message in events(1, 100) {
                    socket.send(message_of(&message)).await.unwrap();
                    assert_eq!(next(&mut socket).await, message_of(&message));
                }
            }
        }
    }
}

#[tokio::test]
async fn a_server_takes_the_first_valid_offer() {
    let acceptor = Acceptor::default().deflate(DeflateOptions::new().client_max_window_bits(12));
    for (offer, parameters) in [
        ("", Some("")),
        ("; client_max_window_bits", Some("; client_max_window_bits=12")),
        (" ;Client_Max_Window_Bits = 9", Some("; client_max_window_bits=9")),
        (r#"; server_max_window_bits="1\0""#, Some("; server_max_window_bits=10")),
        ("; server_max_window_bits=15", Some("; server_max_window_bits=15")),
        ("; unknown, x-webkit-deflate-frame, permessage-deflate", Some("")),
        ("; server_max_window_bits", None),
        ("; server_max_window_bits=7", None),
        ("; server_max_window_bits=16", None),
        ("; client_max_window_bits=09", None),
        ("; client_max_window_bits=+9", None),
        ("; server_no_context_takeover=15", None),
        ("; client_no_context_takeover; client_no_context_takeover", None),
        ("; client_max_window_bits; client_max_window_bits=9", None),
        ("-2", None),
    ] {
        let (socket, peer) = Peer::connect(&acceptor, &format!("{OFFER}{offer}")).await;
        assert_eq!(
            peer.answer,
            parameters.map(|parameters| format!("{OFFER}{parameters}")),
            "{offer}"
        );
        assert_eq!(socket.is_compressed(), parameters.is_some());
    }
}

/// A standard server that answers with `extensions`, and sends "Hello" in the same write. It keeps
/// the requests that it gets.
async fn standard_server(extensions: &'static str) -> (String, Arc<Mutex<Vec<String>>>) {
    let requests = Arc::new(Mutex::new(Vec::new()));
    let kept = requests.clone();
    let url = listen(move |connection| {
        let (mut connection, mut request, kept) =
            (BufReader::new(connection), String::new(), kept.clone());
        async move {
            while connection.read_line(&mut request).await.unwrap() > 2 {}
            let key = request.lines().find_map(|line| line.strip_prefix("Sec-WebSocket-Key: "));
            let response = format!(
                "HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
                 Sec-WebSocket-Accept: {}\r\nSec-WebSocket-Extensions: {extensions}\r\n\r\n",
                derive_accept_key(key.unwrap().as_bytes())
            );
            kept.lock().unwrap().push(request);
            let hello = b"\xc1\x07\xf2\x48\xcd\xc9\xc9\x07\x00";
            connection.write_all(&[response.as_bytes(), hello].concat()).await.unwrap();
            _ = connection.fill_buf().await;
        }
    });
    (url.await, requests)
}

#[tokio::test]
async fn our_client_gets_deflate_from_an_unchanged_server_and_can_ask_just_once() {
    for (connector, tries) in [(Connector::default(), 2), (Connector::default().deflate_only(), 1)]
    {
        let (url, requests) = standard_server(OFFER).await;
        let (mut socket, _) = connector.connect(&url).await.unwrap();
        assert_eq!(socket.compression(), Compression::Deflate);
        assert_eq!(next(&mut socket).await, Message::text("Hello"));
        let requests = requests.lock().unwrap();
        assert_eq!(requests.len(), tries);
        assert!(!requests[tries - 1].contains("tightwire"));
    }
}

#[tokio::test]
async fn our_client_fails_on_an_answer_that_it_did_not_ask_for() {
    let options = DeflateOptions::new().server_max_window_bits(10);
    for answer in [
        "x-other",
        "permessage-deflate, permessage-deflate",
        "permessage-deflate; unknown",
        "permessage-deflate; client_max_window_bits",
        "permessage-deflate; server_max_window_bits=11",
    ] {
        let (url, _) = standard_server(answer).await;
        let error = Connector::default().deflate_only().deflate(options).connect(&url).await;
        assert!(error.unwrap_err().to_string().contains("sec-websocket-extensions"), "{answer}");
    }
}

#[tokio::test]
async fn only_the_usual_codecs_are_read_unless_more_are_named() {
    let read = async |server: Config, client: Algorithm| {
        let (near, far) = tokio::io::duplex(MIB);
        let (acceptor, connector, mut far) =
            (Acceptor::new(server), Connector::new(client), Some(far));
        let open = |_| std::future::ready(Ok(far.take().unwrap()));
        let (server, client) =
            tokio::join!(acceptor.accept(near), connector.connect_with("ws://h/", open));
        client.unwrap().0.send(Message::text("hello")).await.unwrap();
        server.unwrap().next().await.unwrap().is_ok()
    };
    assert!(read(Config::default(), Algorithm::Quick).await);
    assert!(!read(Config::default(), Algorithm::Zstd).await);
    assert!(read(Algorithm::Zstd.into(), Algorithm::Zstd).await);
    assert!(read(Config::default().accept_only([Algorithm::Zstd]), Algorithm::Zstd).await);
    assert_eq!(connected(Config::default().accept_only([Algorithm::Quick])).await.1.answer, None);
}
