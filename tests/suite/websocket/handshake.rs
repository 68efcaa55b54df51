//! Who ends up compressed, and with which subprotocol.

use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use tightwire::{
    websocket::{
        Compression,
        tungstenite::{Connector, accept_with},
    },
    wire::websocket::{answer, offer},
};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio_tungstenite::{
    accept_hdr_async, connect_async,
    tungstenite::handshake::{
        derive_accept_key,
        server::{ErrorResponse, Request, Response},
    },
};

use super::*;

const HEADER: &str = "Sec-WebSocket-Protocol";

/// Picks a subprotocol from the header, or refuses.
type Policy = fn(Option<&str>) -> Result<Option<&str>, StatusCode>;

fn apply(
    policy: Policy,
    request: &Request,
    mut response: Response,
) -> Result<Response, ErrorResponse> {
    let offered = request.headers().get(HEADER).map(|list| list.to_str().unwrap());
    let chosen =
        policy(offered).map_err(|status| Response::builder().status(status).body(None).unwrap())?;
    chosen.map(|name| response.headers_mut().insert(HEADER, name.parse().unwrap()));
    Ok(response)
}

const IGNORES: Policy = |_| Ok(None);
const TAKES_FIRST: Policy = |list| Ok(list.and_then(|list| list.split(',').next()));
const TAKES_LAST: Policy = |list| Ok(list.and_then(|list| list.rsplit(", ").next()));
const ECHOES_ALL: Policy = |list| Ok(list);
const WANTS_A_TOKEN_LAST: Policy = |list| REFUSES_STRANGERS(list).or(Err(StatusCode::UNAUTHORIZED));
const REFUSES_STRANGERS: Policy = |list| {
    if list.is_none_or(|list| list == "chat") { Ok(list) } else { Err(StatusCode::BAD_REQUEST) }
};

#[tokio::test]
async fn plain_clients_share_a_route_with_ours() {
    for url in echo_servers(&Config::default()).await {
        let (mut plain, response) = connect_async(&url).await.unwrap();
        assert!(!response.headers().contains_key(HEADER));
        let (mut ours, _) = connect(&url, Config::default()).await.unwrap();
        assert_eq!((ours.is_compressed(), ours.protocol()), (true, None));
        assert_echoes(&mut plain).await;
        assert_echoes(&mut ours).await;
    }
}

#[tokio::test]
async fn an_applications_own_subprotocol_is_chosen_as_before() {
    let [on_axum, _] = echo_servers(&Config::default()).await;
    let on_tungstenite = listen(async |connection| {
        let callback = |request: &Request, response| apply(REFUSES_STRANGERS, request, response);
        let socket = accept_with(connection, Config::default(), callback, None).await.unwrap();
        assert_eq!(socket.protocol(), Some("chat"));
        echo(socket, is_data).await;
    });
    for (url, own) in [(on_axum, &["other", "chat"][..]), (on_tungstenite.await, &["chat"])] {
        let (mut ours, _) = connect(offering(&url, own), Config::default()).await.unwrap();
        assert_eq!((ours.is_compressed(), ours.protocol()), (true, Some("chat")));
        assert_echoes(&mut ours).await;
        let (mut plain, response) = connect_async(offering(&url, own)).await.unwrap();
        assert_eq!(response.headers()[HEADER], "chat");
        assert_echoes(&mut plain).await;
    }
}

#[tokio::test]
async fn our_client_reaches_any_unchanged_server_plainly() {
    for (policy, own) in [
        (IGNORES, None),
        (TAKES_FIRST, None),
        (TAKES_FIRST, Some("chat")),
        (TAKES_LAST, Some("chat")),
        (ECHOES_ALL, None),
        (ECHOES_ALL, Some("chat")),
        (WANTS_A_TOKEN_LAST, Some("chat")),
        (REFUSES_STRANGERS, None),
        (REFUSES_STRANGERS, Some("chat")),
    ] {
        let url = listen(move |connection| async move {
            let callback = |request: &Request, response| apply(policy, request, response);
            let mut socket = accept_hdr_async(connection, callback).await?;
            socket.send(Message::text("welcome")).await?;
            echo(socket, is_data).await;
            Ok::<_, Failure>(())
        });
        let request = offering(&url.await, own.as_slice());
        let (mut socket, _) = connect(request, Config::default()).await.unwrap();
        assert_eq!((socket.is_compressed(), socket.protocol()), (false, own));
        assert_eq!(next(&mut socket).await, Message::text("welcome"));
        assert_echoes(&mut socket).await;
    }
}

/// The requests with which a client that has `own` names gives up on a server that answers `status`.
async fn requests_refused_with(status: u16, own: &[&str]) -> Vec<Request> {
    let requests = Arc::new(Mutex::new(Vec::new()));
    let kept = requests.clone();
    let url = listen(move |connection| {
        let kept = kept.clone();
        accept_hdr_async(connection, move |request: &Request, _| {
            kept.lock().unwrap().push(request.clone());
            Err(Response::builder().status(status).body(None).unwrap())
        })
    });
    let error = connect(offering(&url.await, own), Config::default()).await.unwrap_err();
    assert!(matches!(error, Failure::Http(response) if response.status() == status));
    std::mem::take(&mut requests.lock().unwrap())
}

#[tokio::test]
async fn a_refusal_for_another_reason_is_reported_and_not_tried_again() {
    for status in [401, 404, 407, 408, 429, 502, 503, 504] {
        assert_eq!(requests_refused_with(status, &[]).await.len(), 1, "{status}");
    }
}

#[tokio::test]
async fn each_name_is_sent_once_and_the_second_try_has_a_new_key() {
    let requests = requests_refused_with(400, &["chat", "token.SECRET"]).await;
    let [first, second] = [0, 1].map(|index| requests[index].headers());
    let offered = first[HEADER].to_str().unwrap();
    assert!(offered.starts_with("chat, token.SECRET, ") && offered.matches("SECRET").count() == 1);
    assert_eq!(second[HEADER], "chat, token.SECRET");
    assert_ne!(first["Sec-WebSocket-Key"], second["Sec-WebSocket-Key"]);
}

#[tokio::test]
async fn a_server_that_echoes_our_name_and_says_nothing_is_reached_plainly() {
    let url = listen(async |connection| {
        let callback = |request: &Request, response| apply(TAKES_LAST, request, response);
        echo(accept_hdr_async(connection, callback).await.unwrap(), is_data).await;
    });
    let (mut socket, _) =
        connect(offering(&url.await, &["chat"]), Config::default()).await.unwrap();
    assert_eq!((socket.is_compressed(), socket.protocol()), (false, Some("chat")));
    assert_echoes(&mut socket).await;
}

/// A proxy that answers the handshake itself with the first name, and passes the whole offer on.
async fn proxy_to(url: &str) -> String {
    let onward = url.trim_start_matches("ws://").trim_end_matches('/').to_owned();
    listen(move |front| {
        let (mut front, onward) = (BufReader::new(front), TcpStream::connect(onward.clone()));
        async move {
            let (mut back, mut request) = (BufReader::new(onward.await?), String::new());
            while front.read_line(&mut request).await? > 2 {}
            let field = |name| request.lines().find_map(|line| line.strip_prefix(name)).unwrap();
            let response = format!(
                "HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
                 Sec-WebSocket-Accept: {}\r\n{HEADER}: {}\r\n\r\n",
                derive_accept_key(field("Sec-WebSocket-Key: ").as_bytes()),
                field("Sec-WebSocket-Protocol: ").split(',').next().unwrap(),
            );
            front.write_all(response.as_bytes()).await?;
            back.write_all(request.as_bytes()).await?;
            while back.read_line(&mut String::new()).await? > 2 {}
            tokio::io::copy_bidirectional(&mut front, &mut back).await
        }
    })
    .await
}

#[tokio::test]
async fn behind_a_proxy_that_answers_first_each_end_compresses_once_it_knows() {
    let [on_axum, on_tungstenite] = echo_servers(&Config::default()).await;
    for (url, own) in [(&on_axum, Some("chat")), (&on_axum, None), (&on_tungstenite, None)] {
        let request = offering(&proxy_to(url).await, own.as_slice());
        let (mut socket, _) = Connector::default().connect(request).await.unwrap();
        assert_eq!((socket.compression(), socket.protocol()), (Compression::None, own));
        assert_echoes(&mut socket).await;
        socket.send(message_of(&text(9000))).await.unwrap();
        assert!(next(&mut socket).await == message_of(&text(9000)));
        assert_eq!((socket.compression(), socket.protocol()), (Compression::Tightwire, own));
        assert!(socket.sent().ratio() < 0.5 && socket.received().ratio() < 0.5);
    }
}

#[tokio::test]
async fn a_client_of_the_first_handshake_is_still_compressed() {
    let [on_axum, on_tungstenite] = echo_servers(&Config::default()).await;
    for (url, own) in [(&on_axum, Some("chat")), (&on_axum, None), (&on_tungstenite, None)] {
        let names = offer(own.as_slice());
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        let (socket, response) = connect_async(offering(url, &names)).await.unwrap();
        let agreement = Agreement::of(response.headers()[HEADER].to_str().ok());
        assert_eq!((agreement.is_compressed, agreement.protocol), (true, own));
        assert_echoes(&mut WebSocket::new(socket, agreement, Config::default())).await;
    }
}

#[tokio::test]
async fn a_server_of_the_first_handshake_is_reached_in_one_try() {
    for own in [None, Some("chat")] {
        let (listener, mut name) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), None);
        let url = format!("ws://{}/", listener.local_addr().unwrap());
        tokio::spawn(async move {
            let callback = |request: &Request, mut response: Response| {
                let offered = request.headers()[HEADER].to_str().unwrap().split(", ");
                name = answer(offered, own).or(own.map(str::to_owned));
                response.headers_mut().insert(HEADER, name.as_ref().unwrap().parse().unwrap());
                Ok(response)
            };
            let socket =
                accept_hdr_async(listener.accept().await.unwrap().0, callback).await.unwrap();
            echo(
                WebSocket::new(socket, Agreement::of(name.as_deref()), Config::default()),
                is_data,
            )
            .await;
        });
        let (mut socket, _) =
            connect(offering(&url, own.as_slice()), Config::default()).await.unwrap();
        assert_eq!((socket.is_compressed(), socket.protocol()), (own.is_none(), own));
        assert_echoes(&mut socket).await;
    }
}

#[tokio::test]
async fn a_server_that_wants_none_of_the_names_fails_the_client_as_without_tightwire() {
    for url in echo_servers(&Config::default()).await {
        let ours = connect(offering(&url, &["unknown"]), Config::default()).await.unwrap_err();
        let plain = connect_async(offering(&url, &["unknown"])).await.unwrap_err();
        assert_eq!(ours.to_string(), plain.to_string());
    }
}
