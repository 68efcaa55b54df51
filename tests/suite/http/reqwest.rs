//! reqwest, over a real socket.

use std::{
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll},
    time::Duration,
};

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

#[tokio::test]
async fn a_stalled_upload_still_times_out() {
    let (url, _) = watched_server().await;
    let plain = Client::builder().no_proxy().timeout(Duration::from_millis(100)).build().unwrap();
    let client = ClientBuilder::new(plain).with(RequestCompressionLayer::new(Config::default()));
    // Its length says that it is worth waiting for.
    let stalled = futures_util::stream::iter([Ok::<_, Infallible>(text(100))]);
    let stalled = Body::from_stream(stalled.chain(futures_util::stream::pending()));
    let body = ::reqwest::Body::wrap(Declared(sync_wrapper::SyncWrapper::new(stalled), 5000));
    let error = without_hanging(client.build().post(url).body(body).send()).await.unwrap_err();
    assert!(error.is_timeout(), "{error}");
}

/// A body that declares a length.
struct Declared(sync_wrapper::SyncWrapper<Body>, u64);

impl http_body::Body for Declared {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(self.get_mut().0.get_mut()).poll_frame(cx)
    }

    fn size_hint(&self) -> http_body::SizeHint {
        http_body::SizeHint::with_exact(self.1)
    }
}

#[tokio::test]
async fn a_default_content_encoding_is_kept() {
    let (url, seen) = watched_server().await;
    let defaults = header_map(&[("content-encoding", "gzip")]);
    let plain = Client::builder().no_proxy().default_headers(defaults).build().unwrap();
    let client = ClientBuilder::new(plain).with(RequestCompressionLayer::new(Config::default()));
    let client = client.build();
    for message in [text(20_000), vec![0; 3 * MIB]] {
        let gzipped = to_raw(tightwire::Algorithm::Gzip, &message);
        let reply = client.post(&url).body(gzipped).send().await.unwrap();
        assert!(reply.bytes().await.unwrap() == message);
        assert_eq!(std::mem::take(&mut *seen.lock().unwrap())[0].0, "gzip");
    }
}
