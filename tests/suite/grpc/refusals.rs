//! Servers that refuse a coding late or off the specification, and the attempts that they refuse.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use http_body::Frame;
use http_body_util::StreamBody;
use tokio::net::TcpListener;

use super::*;
use crate::grpc_bodies::{call, split_body};

/// The messages that a server's handlers have been given.
type Handled = Arc<Mutex<Vec<Vec<u8>>>>;

/// As grpc-js does, this looks at a call's coding only when a message is flagged. It answers
/// `refusal` then, and `status` at the end of a request.
fn refusing_late(refusal: Status, status: Status) -> (AnyChannel, Handled) {
    let handled = Handled::default();
    let log = handled.clone();
    let serve = service_fn(move |request: http::Request<Body>| {
        let (log, refusal, status) = (log.clone(), refusal.clone(), status.clone());
        async move {
            let body = request.into_body().collect().await?.to_bytes();
            for message in split_body(&body) {
                if message[0] == 1 {
                    return Ok(refusal.into_http());
                }
                log.lock().unwrap().push(message[5..].to_vec());
            }
            Ok::<_, BoxError>(status.into_http())
        }
    });
    (AnyChannel::new(serve), handled)
}

fn as_grpc_js() -> Status {
    Status::unimplemented(r#"Received message compressed with unsupported encoding "tw-predict""#)
}

#[tokio::test]
async fn no_handler_gets_a_message_twice_from_a_server_that_refuses_late() {
    let (short, long) = (b"pay 5".to_vec(), text(400));
    let secret = [b"secret ", &long[..]].concat();
    let layer = eager(Config::default()).store_if(|_, message| message.starts_with(b"secret"));
    for layer in [layer.clone(), layer.stateful_streams()] {
        for first in [&short, &long, &secret, &vec![]] {
            for sent in [vec![first.clone()], vec![first.clone(), long.clone(), short.clone()]] {
                let (server, handled) = refusing_late(as_grpc_js(), Status::ok(""));
                Client::new(layer.layer(server)).exchange("Join", &sent).await.unwrap();
                assert_eq!(*handled.lock().unwrap(), sent);
            }
        }
    }
}

#[tokio::test]
async fn a_call_fails_rather_than_repeat_a_message_that_had_to_go_plain() {
    let (server, handled) = refusing_late(as_grpc_js(), Status::ok(""));
    let client = Client::new(eager(Config::default().max_message(500)).layer(server));
    let status = client.exchange("Join", &[text(501), text(400)]).await.unwrap_err();
    assert_eq!((status.code(), &*handled.lock().unwrap()), (Code::Unimplemented, &vec![text(501)]));
}

#[tokio::test]
async fn a_handlers_own_complaint_about_a_plain_message_is_no_refusal() {
    let (server, handled) = refusing_late(as_grpc_js(), Status::unimplemented("no video encoding"));
    let client = Client::new(eager(Config::default()).layer(server));
    assert!(client.exchange("Unary", &[b"pay 5".into()]).await.is_err());
    assert_eq!(handled.lock().unwrap().len(), 1);
}

#[tokio::test]
async fn a_client_unlearns_after_a_refusal_off_the_specification() {
    for code in [Code::Unknown, Code::Internal, Code::InvalidArgument] {
        let (server, _) = refusing_late(Status::new(code, "Internal Server Error"), Status::ok(""));
        let client = Client::new(eager(modelled()).layer(server));
        let calls =
            stream::iter(events(2, 200)).then(async |sent| client.exchange("Unary", &[sent]).await);
        assert_eq!(calls.filter(|called| std::future::ready(called.is_err())).count().await, 1);
    }
}

#[tokio::test]
async fn an_outage_or_a_denial_teaches_a_client_nothing() {
    for status in [Status::unavailable("no healthy upstream"), Status::unauthenticated("")] {
        let coded = Arc::new(AtomicUsize::new(0));
        let count = coded.clone();
        let proxy = service_fn(move |request: http::Request<Body>| {
            count.fetch_add(request.headers().contains_key("grpc-encoding").into(), Relaxed);
            std::future::ready(Ok::<_, BoxError>(status.clone().into_http::<Body>()))
        });
        let client = Client::new(eager(modelled()).layer(proxy));
        for message in events(2, 3) {
            client.exchange("Unary", &[message]).await.unwrap_err();
        }
        assert_eq!(coded.load(Relaxed), 3);
    }
}

#[tokio::test]
async fn an_attempt_that_is_given_up_is_reset_with_cancel() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint =
        Endpoint::try_from(format!("http://{}", listener.local_addr().unwrap())).unwrap();
    let silent = StreamBody::new(stream::pending::<Result<Frame<Bytes>, Status>>());
    let channel = eager(modelled()).layer(endpoint.connect_lazy());
    let _call = AbortOnDropHandle::new(tokio::spawn(channel.oneshot(call().body(silent).unwrap())));

    // This server refuses, and leaves the request's half of the stream open.
    let mut connection = h2::server::handshake(listener.accept().await.unwrap().0).await.unwrap();
    let (request, mut respond) = connection.accept().await.unwrap().unwrap();
    respond.send_response(as_grpc_js().into_http(), true).unwrap();
    let _connection = AbortOnDropHandle::new(tokio::spawn(async move {
        let mut later_calls = Vec::new();
        while let Some(call) = connection.accept().await {
            later_calls.push(call);
        }
    }));
    let ending = without_hanging(request.into_body().data()).await.unwrap();
    assert_eq!(ending.unwrap_err().reason(), Some(h2::Reason::CANCEL));
}
