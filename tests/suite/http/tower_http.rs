//! Code written for tower-http's compression, with only its imports changed.

use axum::routing::get;
use http_body_util::{Full, combinators::BoxBody};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tightwire::http::{
    Compression, CompressionBody, CompressionLevel, Decompression, DecompressionBody,
    DecompressionLayer, RequestCompression, RequestDecompression,
};
use tower::{Service, ServiceBuilder};

use super::*;
use crate::support::*;

type Whole = Full<Bytes>;

async fn page<B>(_: Request<B>) -> Result<Response<Whole>, Infallible> {
    Ok(Response::new(text(50_000).into()))
}

fn accepting(codings: &str) -> Request<Body> {
    request(&[("accept-encoding", codings)], ())
}

#[tokio::test]
async fn bodies_have_their_names_and_are_sync() {
    let mut service = ServiceBuilder::new().layer(CompressionLayer::new()).service_fn(page);
    let reply: Response<CompressionBody<Whole>> = service.call(accepting("gzip")).await.unwrap();
    let borrowing = async move {
        let held = &reply;
        tokio::task::yield_now().await;
        (field(held, "content-encoding"), reply)
    };
    let (coding, reply) = tokio::spawn(borrowing).await.unwrap();
    let boxed: BoxBody<Bytes, BoxError> = reply.into_body().boxed();
    assert!(coding == "gzip" && boxed.collect().await.unwrap().to_bytes().len() < 20_000);

    let client = Decompression::new(Compression::new(service_fn(page)));
    let reply: Response<DecompressionBody<CompressionBody<Whole>>> =
        client.oneshot(request(&[], ())).await.unwrap();
    assert!(bytes_of(reply.map(BodyExt::boxed)).await.unwrap() == text(50_000));
}

#[tokio::test]
async fn services_wrap_and_unwrap() {
    let handler = async |request: Request<DecompressionBody<CompressionBody<Whole>>>| {
        Ok::<_, BoxError>(Response::new(Whole::new(
            request.into_body().collect().await?.to_bytes(),
        )))
    };
    let server =
        RequestDecompression::new(service_fn(handler)).gzip(true).pass_through_unaccepted(false);
    let client = RequestCompression::new(server, tightwire::Algorithm::Gzip);
    let reply = client.oneshot(Request::post("/").body(Whole::from(text(500))).unwrap()).await;
    assert_eq!(bytes_of(reply.unwrap()).await.unwrap(), text(500));

    let mut wrapped = Compression::new(Decompression::new(RequestDecompression::new(1)));
    *wrapped.get_mut().get_mut().get_mut() += 1;
    assert_eq!(wrapped.get_ref().get_ref().get_ref(), &2);
    assert_eq!(wrapped.into_inner().into_inner().into_inner(), 2);
}

#[tokio::test]
async fn switches_turn_codings_off_and_on() {
    let all = CompressionLayer::new;
    for (layer, expected) in [
        (all().gzip(true).br(true), "zstd"),
        (all().no_zstd(), "br"),
        (all().zstd(false).no_br(), "gzip"),
        (all().no_zstd().no_br().no_gzip(), "deflate"),
        (all().no_zstd().no_br().gzip(false).no_deflate(), ""),
        (all().no_zstd().no_br().br(true), "br"),
    ] {
        let reply = layer.layer(service_fn(page)).oneshot(accepting("*")).await.unwrap();
        assert_eq!(field(&reply, "content-encoding"), expected);
    }
    let service = Compression::new(service_fn(page)).no_zstd().br(false).compress_when(|_| true);
    assert_eq!(field(&service.oneshot(accepting("*")).await.unwrap(), "content-encoding"), "gzip");

    let offered = async |fields: HeaderMap| fields["accept-encoding"].to_str().unwrap().to_owned();
    let url = serve(Router::new().route("/", get(offered))).await;
    let client = ServiceBuilder::new()
        .layer(DecompressionLayer::new().no_br().deflate(false))
        .service(Client::builder(TokioExecutor::new()).build_http());
    let reply = client.no_zstd().oneshot(Request::get(url).body(Whole::default()).unwrap()).await;
    assert_eq!(bytes_of(reply.unwrap()).await.unwrap(), "tw-predict, gzip");

    let server = echo(RequestDecompressionLayer::new().no_gzip());
    assert_eq!(send(&server, &["gzip"], "body").await.status(), 415);
}

#[tokio::test]
async fn quality_sets_the_level_of_every_standard_coding() {
    use CompressionLevel::{Best, Default, Fastest, Precise};
    for coding in ["gzip", "deflate", "br", "zstd"] {
        let len_at = async |quality| {
            let service = Compression::new(service_fn(page)).quality(quality);
            bytes_of(service.oneshot(accepting(coding)).await.unwrap()).await.unwrap().len()
        };
        let (fastest, best) = (len_at(Fastest).await, len_at(Best).await);
        assert!(best < fastest && fastest < 25_000 && best <= len_at(Default).await, "{coding}");
        assert_eq!(len_at(Precise(i32::MAX)).await, best);
        assert!(len_at(Precise(i32::MIN)).await >= fastest);
    }
}

#[tokio::test]
async fn generic_code_needs_no_bound_on_a_request_bodys_error() {
    fn wrap<B: http_body::Body, S: Service<Request<CompressionBody<B>>>>(
        service: S,
    ) -> impl Service<Request<B>, Response = S::Response, Error = S::Error> {
        RequestCompression::new(service, tightwire::Algorithm::Gzip)
    }
    let reply = wrap(service_fn(page)).oneshot(Request::new(Whole::default())).await;
    assert_eq!(reply.unwrap().status(), 200);
}
