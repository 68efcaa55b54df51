//! reqwest, over a real socket.

use std::sync::{Arc, Mutex};

use ::reqwest::Client;
use axum::{middleware::Next, response::Redirect, routing::get};
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use tightwire::{
    Config,
    http::{DecompressionLayer, NoCompression, RequestCompressionLayer},
    wire::Description,
};

use super::*;
use crate::support::*;

/// For each body on the wire: its coding, and whether it names a model.
type Seen = Arc<Mutex<Vec<(String, bool)>>>;

async fn note(seen: &Seen, fields: &HeaderMap, body: Body) -> Body {
    let wire = body.collect().await.unwrap().to_bytes();
    let coding = fields.get("content-encoding").map_or("", |coding| coding.to_str().unwrap());
    let has_model = Description::of(&wire).is_ok_and(|description| description.model.is_some());
    seen.lock().unwrap().push((coding.to_owned(), has_model));
    wire.into()
}

async fn watched_server() -> (String, Seen) {
    let seen = Seen::default();
    let log = seen.clone();
    let watch = move |request: Request<Body>, next: Next| {
        let log = log.clone();
        async move {
            let (parts, body) = request.into_parts();
            let body = note(&log, &parts.headers, body).await;
            let (parts, body) = next.run(Request::from_parts(parts, body)).await.into_parts();
            let body = note(&log, &parts.headers, body).await;
            Response::from_parts(parts, body)
        }
    };
    let app = echo(RequestDecompressionLayer::new().accept_model(model()))
        .layer(CompressionLayer::new().model(model()))
        .layer(axum::middleware::from_fn(watch))
        .route("/moved", post(async |_: Bytes| Redirect::temporary("/")))
        .route("/damaged", get(async || ([("content-encoding", "tw-predict")], "junk")));
    (serve(app).await, seen)
}

fn client() -> ClientWithMiddleware {
    ClientBuilder::new(Client::builder().no_proxy().build().unwrap())
        .with(DecompressionLayer::new().accept_model(model()))
        .with(RequestCompressionLayer::new(Config::default().model(model()).unwrap()))
        .build()
}

#[tokio::test]
async fn requests_and_replies_travel_with_the_model_and_survive_a_redirect() {
    let (url, seen) = watched_server().await;
    let ours = ("tw-predict".to_owned(), true);
    for (len, reply_coding) in [(300, ours.clone()), (300_000, ("zstd".into(), false))] {
        let reply = client().post(format!("{url}moved")).body(text(len)).send().await.unwrap();
        assert_eq!((reply.url().as_str(), reply.status().as_u16()), (&url[..], 200));
        assert!(reply.remote_addr().is_some() && !reply.headers().contains_key("content-encoding"));
        assert!(reply.bytes().await.unwrap() == text(len));
        assert_eq!(std::mem::take(&mut *seen.lock().unwrap()), [ours.clone(), reply_coding]);
    }
}

#[tokio::test]
async fn a_streamed_request_is_compressed_and_a_marked_one_is_not() {
    let (url, seen) = watched_server().await;
    let streamed_body = || {
        let pieces = [text(5000)[..99].to_vec(), text(5000)[99..].to_vec()];
        let frames = pieces.map(|piece| Ok::<_, Infallible>(Frame::data(Bytes::from(piece))));
        ::reqwest::Body::wrap(StreamBody::new(futures_util::stream::iter(frames)))
    };
    let streamed = client().post(&url).body(streamed_body());
    let declared = client().post(&url).header("content-length", 5000).body(streamed_body());
    let secret = client().post(&url).body(text(5000)).with_extension(NoCompression);
    for (request, coding) in [(streamed, "tw-predict"), (declared, "tw-predict"), (secret, "")] {
        assert!(request.send().await.unwrap().bytes().await.unwrap() == text(5000));
        assert_eq!(std::mem::take(&mut *seen.lock().unwrap())[0].0, coding);
    }
}

#[tokio::test]
async fn a_damaged_reply_is_an_error() {
    let (url, _) = watched_server().await;
    let reply = client().get(format!("{url}damaged")).send().await.unwrap();
    assert!(format!("{:?}", reply.bytes().await.unwrap_err()).contains("UnknownFormat"));
}
