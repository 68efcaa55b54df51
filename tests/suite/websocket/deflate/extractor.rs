//! What the extractor keeps of axum's.

use axum::{body::Body, http::Request};
use tightwire::websocket::axum::ws;
use tower::ServiceExt;

use super::*;

#[tokio::test]
async fn a_request_that_is_no_handshake_is_rejected_as_by_axum() {
    let app = Router::new()
        .route("/ours", get(async |_: ws::WebSocketUpgrade| ()))
        .route("/axum", get(async |_: WebSocketUpgrade| ()));
    let headers = [
        ("connection", "upgrade"),
        ("upgrade", "websocket"),
        ("sec-websocket-key", "a"),
        ("sec-websocket-version", "13"),
    ];
    for count in 0..=headers.len() {
        let [ours, axums] = ["/ours", "/axum"].map(|path| {
            let add = |request: http::request::Builder, &(name, value)| request.header(name, value);
            let request = headers[..count].iter().fold(Request::get(path), add).body(Body::empty());
            finish(app.clone().oneshot(request.unwrap())).unwrap().status()
        });
        assert!(ours == axums && ours.is_client_error());
    }
}

#[tokio::test]
async fn max_message_size_is_exact_for_every_kind_of_client_and_may_pass_the_default() {
    for limit in [1000, 17 * MIB] {
        let route = get(async move |upgrade: ws::WebSocketUpgrade| {
            let upgrade = upgrade.max_message_size(limit);
            upgrade.on_upgrade(|socket| echo(socket, is_axum_data))
        });
        let url = serve_app(Router::new().route("/", route)).await;
        let config = Config::new(tightwire::Algorithm::Quick).max_message(32 * MIB);
        let plain = Connector::new(config.clone().accept_only([])).deflate_only();
        for connector in [Connector::new(&config), Connector::new(&config).deflate_only(), plain] {
            let (mut socket, _) = connector.connect(&url).await.unwrap();
            let fitting = [noise(1000), vec![0; limit - 1000]].concat();
            socket.send(Message::binary(fitting.clone())).await.unwrap();
            assert!(next(&mut socket).await.into_data() == fitting);
            socket.send(Message::binary(vec![0; limit + 1])).await.unwrap();
            assert_eq!(close_code(&next(&mut socket).await), Some(1009));
        }
    }
}

#[tokio::test]
async fn a_frame_over_the_librarys_limit_closes_with_1009_and_then_the_connection_ends() {
    let route = get(async |upgrade: ws::WebSocketUpgrade| {
        upgrade.max_frame_size(1000).on_upgrade(|socket| echo(socket, is_axum_data))
    });
    let url = serve_app(Router::new().route("/", route)).await;
    let (mut socket, _) = Connector::default().deflate_only().connect(&url).await.unwrap();
    socket.send(Message::binary(noise(100_000))).await.unwrap();
    assert_eq!(close_code(&next(&mut socket).await), Some(1009));
    assert!(without_hanging(socket.next()).await.is_none());
}
