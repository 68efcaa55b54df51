//! Who ends up compressed, and with which subprotocol.

use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use tightwire::websocket::tungstenite::accept_with;
use tokio_tungstenite::{
    accept_hdr_async, connect_async,
    tungstenite::handshake::server::{ErrorResponse, Request, Response},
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

#[tokio::test]
async fn a_refusal_for_another_reason_is_reported_and_not_tried_again() {
    let attempts = Arc::new(Mutex::new(0));
    let counter = attempts.clone();
    let url = listen(move |connection| {
        *counter.lock().unwrap() += 1;
        accept_hdr_async(connection, |request: &Request, response| {
            apply(|_| Err(StatusCode::UNAUTHORIZED), request, response)
        })
    });
    let error = connect(url.await, Config::default()).await.unwrap_err();
    assert!(matches!(error, Failure::Http(response) if response.status() == 401));
    assert_eq!(*attempts.lock().unwrap(), 1);
}
