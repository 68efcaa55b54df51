//! Validators, ranges and digests, across a coding.

use ::tower_http::services::ServeFile;
use tempfile::NamedTempFile;
use tightwire::{Algorithm, http::DecompressionLayer};

use super::*;
use crate::support::*;

const MARKED: &str = r#"W/"v,1~tw""#;

/// What an application with the tag `tag` is asked and answers, through the layer.
async fn exchange(tag: &str, status: u16, asked: Fields<'_>) -> (HeaderMap, Response<Body>) {
    let mut seen = HeaderMap::new();
    let origin = service_fn(|request: Request<Body>| {
        seen = request.headers().clone();
        let mut reply = response(&[("etag", tag), ("accept-ranges", "bytes")], text(500));
        *reply.status_mut() = status.try_into().unwrap();
        std::future::ready(Ok::<_, Infallible>(reply))
    });
    let reply = CompressionLayer::new().layer(origin).oneshot(request(&[GZIP, asked].concat(), ()));
    let reply = reply.await.unwrap().map(Body::new);
    (seen, reply)
}

#[tokio::test]
async fn the_application_sees_its_own_tags_in_preconditions() {
    let (_, coded) = exchange(r#""v,1""#, 200, &[]).await;
    assert_eq!(["etag", "accept-ranges"].map(|name| field(&coded, name)), [MARKED, ""]);
    assert_eq!(field(&exchange(r#"W/"own""#, 200, &[]).await.1, "etag"), r#"W/"own""#);

    let unquoted = field(&exchange("bare", 200, &[]).await.1, "etag");
    assert_eq!(exchange("bare", 200, &[("if-match", &unquoted)]).await.0["if-match"], "bare");

    let list = format!(r#"W/"own",{MARKED} , "other~tw""#);
    for name in ["if-match", "if-none-match"] {
        let (seen, _) = exchange(r#""v,1""#, 200, &[(name, &list), (name, "*")]).await;
        let lines: Vec<_> = seen.get_all(name).iter().collect();
        assert_eq!(lines, [r#"W/"own", "v,1", "other~tw""#, "*"]);
    }
}

#[tokio::test]
async fn a_304_confirms_the_copy_that_the_cache_holds() {
    // Caches also hold the second form, which is weak with no mark.
    for held in [MARKED, r#"W/"v,1""#, r#""v,1""#] {
        let (_, reply) = exchange(r#""v,1""#, 304, &[("if-none-match", held)]).await;
        let fields = ["etag", "vary", "content-encoding"].map(|name| field(&reply, name));
        assert_eq!(fields, [held, "accept-encoding", ""]);
    }
    let both = format!(r#"{MARKED}, "v,1""#);
    let refusing = [("accept-encoding", "gzip;q=0"), ("if-none-match", &both)];
    assert_eq!(field(&exchange(r#""v,1""#, 304, &refusing).await.1, "etag"), r#""v,1""#);
}

struct File(NamedTempFile);

impl File {
    fn new(suffix: &str, len: usize) -> Self {
        let file = NamedTempFile::with_suffix(suffix).unwrap();
        std::fs::write(&file, text(len)).unwrap();
        Self(file)
    }

    async fn ask(&self, method: Method, fields: Fields<'_>) -> Response<Body> {
        let mut asked = request(fields, ());
        *asked.method_mut() = method;
        let server = CompressionLayer::new().layer(ServeFile::new(&self.0));
        server.oneshot(asked).await.unwrap().map(Body::new)
    }
}

#[tokio::test]
async fn every_answer_about_a_file_has_the_vary_and_the_tag_of_its_200() {
    let files = [File::new(".txt", 5000), File::new(".txt", 100), File::new(".png", 5000)];
    for (file, accepted) in files.iter().flat_map(|file| [(file, GZIP), (file, &[][..])]) {
        let whole = file.ask(Method::GET, accepted).await;
        let (tag, vary) = (field(&whole, "etag"), field(&whole, "vary"));
        for (method, condition, status) in [
            (Method::HEAD, ("accept", "*/*"), 200),
            (Method::GET, ("range", "bytes=0-9"), 206),
            (Method::GET, ("if-none-match", &tag), 304),
            (Method::GET, ("if-match", &tag), 200),
        ] {
            let reply = file.ask(method, &[accepted, &[condition]].concat()).await;
            assert_eq!((reply.status().as_u16(), field(&reply, "etag")), (status, tag.clone()));
            // A 304 does not say that it is about an image.
            assert!(field(&reply, "vary") == vary || status == 304 && vary.is_empty());
        }
        let changed = file.ask(Method::GET, &[accepted, &[("if-match", MARKED)]].concat()).await;
        assert_eq!(changed.status(), 412);
    }
}

#[tokio::test]
async fn a_range_is_never_joined_to_coded_bytes() {
    let file = File::new(".txt", 5000);
    let (coded, plain) = (file.ask(Method::GET, GZIP).await, file.ask(Method::GET, &[]).await);
    let (date, strong) = (field(&coded, "last-modified"), field(&plain, "etag"));
    for (accepted, validator, status) in [
        (GZIP, field(&coded, "etag"), 200),
        (&[], field(&coded, "etag"), 200),
        (GZIP, format!("W/{strong}"), 200),
        (GZIP, date.clone(), 200),
        (&[], date, 206),
        (GZIP, strong.clone(), 206),
    ] {
        let asked = [accepted, &[("range", "bytes=10-"), ("if-range", &validator)]].concat();
        let reply = file.ask(Method::GET, &asked).await;
        assert_eq!(reply.status(), status, "{asked:?}");
        assert!(status == 200 || field(&reply, "etag") == strong);
    }
}

#[tokio::test]
async fn a_decoded_reply_keeps_no_digest_of_the_coded_bytes() {
    let fields = [("content-encoding", "gzip"), ("content-digest", "a"), ("repr-digest", "b")];
    let trailers = header_map(&[("content-digest", "c"), ("server-timing", "d")]);
    let body =
        frames([Frame::data(to_raw(Algorithm::Gzip, b"x").into()), Frame::trailers(trailers)]);
    let client = DecompressionLayer::new().layer(answering(response(&fields, body)));
    let (parts, body) = client.oneshot(request(&[], ())).await.unwrap().into_parts();
    assert!(parts.headers.is_empty());
    assert_eq!(
        body.collect().await.unwrap().trailers(),
        Some(&header_map(&[("server-timing", "d")]))
    );
}
